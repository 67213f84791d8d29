import { BracketReader } from "./brackets.ts";

// Reading the engine's answer to a search, in any of its formats and without parsing it.

export const BUCKET_ERROR = "too_many_buckets_exception";
export const BREAKER_ERROR = "circuit_breaking_exception";
const BUCKET_FAILURE = /type.{1,5}?too_many_buckets_exception/s;
const LIMIT = /less than or equal to: \[(\d+)\]/;
const JSON_RESULTS = /"(?:hits|aggregations)"/;
const OTHER_RESULTS = /hits|aggregations/;

/** Failures, and the ids of a scroll or an asynchronous search, come before this. Past it, any text may be a document's. */
export function startOfResults(text: string, isJson: boolean): number {
  return text.search(isJson ? JSON_RESULTS : OTHER_RESULTS);
}

/** The limit on which the search or one of its shards failed: `Infinity` where the error does not say which. */
export function limitPassed(head: string): number | undefined {
  if (!head.includes(BUCKET_ERROR) || !BUCKET_FAILURE.test(head) || !/error|failures/.test(head)) return undefined;
  return Number(LIMIT.exec(head)?.[1] ?? Infinity);
}

/** `{"doc_count":0},` */
export const LEAST_BUCKET_BYTES = 16;

type Place = "answer" | "aggregations" | "result" | "buckets" | "other";

const NO_BUCKETS = new Set(["hits", "meta", "value", "values", "key", "after_key"]);

function placeIn(parent: Place | undefined, key: string, isObject: boolean): Place {
  if (parent === undefined || (parent === "answer" && key === "response")) return "answer";
  if (parent === "result" && key === "buckets") return "buckets";
  if (!isObject) return "other";
  if (parent === "buckets" || (parent === "answer" && key === "aggregations")) return "aggregations";
  return parent === "aggregations" || (parent === "result" && !NO_BUCKETS.has(key)) ? "result" : "other";
}

/** Gives a function that takes the next part of a JSON answer, and returns its buckets so far. */
export function bucketCounter(): (part: Buffer) => number {
  const places: Place[] = [];
  let buckets = 0;
  const reader = new BracketReader({
    open(key, isObject) {
      const parent = places.at(-1);
      if (parent === "buckets" && isObject) buckets++;
      places.push(placeIn(parent, key, isObject));
    },
    close: () => void places.pop(),
  });
  return (part) => {
    reader.read(part);
    return buckets;
  };
}

/** A stretch of an `_msearch` reply: what comes before its answers, one of them, or what comes after. */
export interface Stretch {
  of: "before" | "answer" | "after";
  bytes: Buffer;
  /** It ends an answer. */
  isLast: boolean;
}

/** Gives a function that cuts each next part of an `_msearch` reply into stretches. Commas between answers are left out. */
export function answerCutter(): (part: Buffer) => Stretch[] {
  let [depth, start] = [0, 0];
  let place: Stretch["of"] | "between" = "before";
  let current: Buffer = Buffer.alloc(0);
  let stretches: Stretch[] = [];
  const cut = (end: number, next: typeof place): void => {
    if (place !== "between") stretches.push({ of: place, bytes: current.subarray(start, end), isLast: next !== place });
    [start, place] = [end, next];
  };
  const reader = new BracketReader({
    open(key, _, at) {
      if (++depth === 2 && place === "before" && key === "responses") cut(at + 1, "between");
      else if (place === "between") cut(at, "answer");
    },
    close(at) {
      if (--depth === 2 && place === "answer") cut(at + 1, "between");
      else if (place === "between") cut(at, "after");
    },
  });
  return (part) => {
    [current, start, stretches] = [part, 0, []];
    reader.read(part);
    cut(part.length, place);
    return stretches;
  };
}
