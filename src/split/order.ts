import type { Aggregation } from "../estimate/tree/tree.ts";
import { asList, asObject, isNumberLiteral, isObject, type Json, type JsonObject } from "../search/json.ts";
import { toNumber } from "../search/numbers.ts";
import { digitsOf, resultIn } from "./results.ts";

export type Compare = (a: JsonObject, b: JsonObject) => number;
export type ReadValue = (bucket: JsonObject) => number;

const SINGLE_VALUE =
  /^(?:avg|sum|min|max|cardinality|value_count|weighted_avg|median_absolute_deviation|bucket_script|(?:avg|sum|min|max)_bucket)$/;
/** A reply writes these as null. */
const OF_NOTHING: Record<string, number> = { min: Infinity, max: -Infinity };

/** Reads a path such as `errors>latency.avg` in a bucket of `node`. Undefined for one that only the engine can follow. */
function readerOf(node: Aggregation, path: string): ReadValue | undefined {
  if (path === "_count") return ({ doc_count }) => Number(doc_count);
  const [step = "", ...rest] = path.split(">").map((part) => part.trim());
  const whole = node.children.find(({ name }) => name === step);
  const [, name = step, key] = whole ? [] : (/^([^.[]+)[.[]([^\]]+)]?$/.exec(step) ?? []);
  const child = whole ?? node.children.find((each) => each.name === name);
  if (!child) return undefined;
  if (child.shape.kind === "single") {
    const below = readerOf(child, rest.join(">") || (key === undefined || key === "doc_count" ? "_count" : ""));
    return below && ((bucket) => below(resultIn(bucket, name)));
  }
  const isSingleValue = SINGLE_VALUE.test(child.type) && (key ?? "value") === "value";
  const isStats =
    /^(?:extended_)?stats$/.test(child.type) && /^(?:min|max|avg|sum|count|variance|std_deviation)$/.test(key ?? "");
  const isPercentile = child.type === "percentiles" && child.params.keyed === undefined && toNumber(key) !== undefined;
  if (rest.length > 0 || !(isSingleValue || isStats || isPercentile)) return undefined;
  const ofNothing = OF_NOTHING[isStats ? String(key) : child.type] ?? Number.NaN;
  return (bucket) => {
    const result = resultIn(bucket, name);
    const percentile = isPercentile
      ? Object.entries(asObject(result.values)).find(([at]) => Number(at) === Number(key))
      : undefined;
    return toNumber(isPercentile ? percentile?.[1] : result[key ?? "value"]) ?? ofNothing;
  };
}

const compareValues = <Value>(a: Value, b: Value): number => (a < b ? -1 : a > b ? 1 : 0);

/** By code point, which is the order of UTF-8. JavaScript puts the surrogates too early. */
const SURROGATE = /[\ud800-\udfff]/;

export const byKey: Compare = ({ key: a }, { key: b }) => {
  if (isNumberLiteral(a)) return compareValues(exactly(a), exactly(b));
  const [x, y] = [String(a), String(b)];
  return SURROGATE.test(x) || SURROGATE.test(y) ? Buffer.compare(Buffer.from(x), Buffer.from(y)) : compareValues(x, y);
};

const exactly = (key: Json | undefined): number | bigint =>
  typeof key === "number" ? key : /^-?\d+$/.test(digitsOf(key)) ? BigInt(digitsOf(key)) : Number(digitsOf(key));

/** For a field of type `ip`, whose keys are written as text and ordered as 16 bytes. */
export const byAddress: Compare = (a, b) => compareValues(paddedAddress(String(a.key)), paddedAddress(String(b.key)));

function paddedAddress(text: string): string {
  const quad =
    /^\d+\.\d+\.\d+\.\d+$/.test(text) && text.split(".").map((part) => Number(part).toString(16).padStart(2, "0"));
  if (quad) return `ffff${quad.join("")}`.padStart(32, "0");
  const padded = (half: string): string => half.replace(/([^:]+):?/g, (_, group: string) => group.padStart(4, "0"));
  const [head = "", tail = ""] = text.split("::").map(padded);
  return head.padEnd(32 - tail.length, "0") + tail;
}

/** The `order` of a `terms` or a histogram, where ties go by `keys`. Undefined for one that cannot be read. */
export function orderOf(node: Aggregation, fallback: JsonObject, keys: Compare): Compare | undefined {
  const criteria = asList(node.params.order ?? fallback).flatMap((criterion) => Object.entries(asObject(criterion)));
  const steps: Compare[] = [];
  for (const [path, direction] of criteria) {
    const sign = String(direction).toLowerCase() === "desc" ? -1 : 1;
    const read = /^_(?:key|term|time)$/.test(path) ? "key" : readerOf(node, path);
    if (!read) return undefined;
    steps.push(read === "key" ? (a, b) => sign * keys(a, b) : (a, b) => gapsLast(read(a), read(b), sign));
  }
  return inTurn([...steps, keys]);
}

const gapsLast = (a: number, b: number, sign: number): number =>
  Number.isNaN(a) || Number.isNaN(b) ? Number(Number.isNaN(a)) - Number(Number.isNaN(b)) : sign * compareValues(a, b);

const inTurn =
  (steps: Compare[]): Compare =>
  (a, b) => {
    for (const step of steps) {
      const order = step(a, b);
      if (order !== 0) return order;
    }
    return 0;
  };

/** What a `bucket_sort` does, to buckets that are in their aggregation's order. */
export interface BucketSort {
  from: number;
  /** Where the buckets that it keeps end. */
  to: number;
  sort(buckets: JsonObject[]): JsonObject[];
}

export function bucketSortOf(parent: Aggregation, { params }: Aggregation): BucketSort | undefined {
  const gaps = params.gap_policy ?? "skip";
  const readers: ReadValue[] = [];
  const steps: Compare[] = [];
  for (const criterion of asList(params.sort)) {
    const [[path, given] = ["", undefined]] = isObject(criterion)
      ? Object.entries(criterion)
      : [[String(criterion), "asc"]];
    const sign = String(isObject(given) ? given.order : given).toLowerCase() === "desc" ? -1 : 1;
    const read = path === "_key" ? "key" : readerOf(parent, path);
    if (!read || (gaps !== "skip" && gaps !== "insert_zeros")) return undefined;
    if (read === "key") {
      steps.push((a, b) => sign * byKey(a, b));
      continue;
    }
    // A metric of an empty bucket is a gap too.
    const resolved: ReadValue = (bucket) => {
      const value = read(bucket);
      const isGap = !Number.isFinite(value) || (bucket.doc_count === 0 && !path.endsWith("_count"));
      return !isGap ? value : gaps === "skip" ? Number.NaN : 0;
    };
    readers.push(resolved);
    steps.push((a, b) => sign * compareValues(resolved(a), resolved(b)));
  }
  const from = toNumber(params.from) ?? 0;
  return {
    from,
    to: from + (toNumber(params.size) ?? Infinity),
    sort: (buckets) =>
      buckets.filter((bucket) => readers.every((read) => !Number.isNaN(read(bucket)))).sort(inTurn(steps)),
  };
}
