import { BREAKER_ERROR, bucketCounter, LEAST_BUCKET_BYTES, limitPassed, startOfResults } from "../search/answers.ts";
import type { BufferedReply } from "./http/buffered-reply.ts";
import { type Run, UNKNOWN } from "./item.ts";
import type { Trial } from "./trial.ts";

const LONGEST_HEAD = 64 * 1024;
const LONGEST_ERROR = 2 ** 20;
const QUICK_LOOK = 512;

/** An item of an `_msearch`, and OpenSearch's asynchronous search, fail with a status of 200. */
const FAILED = /^\s*\{\s*"error"|"state"\s*:\s*"FAILED"/;
/** An asynchronous search gives its error after the partial results. */
const ASYNC_STATE = /"is_(?:partial|running)"/;
const PARTIAL = /"failures"\s*:|"timed_out"\s*:\s*true/;
const SHARDS = /"_shards"\s*:\s*\{\s*"total"\s*:\s*(\d+)(?:[^}]*"skipped"\s*:\s*(\d+))?/;
const TOOK = /"took"\s*:\s*(\d+)/;

export function tookIn(head: string): number | undefined {
  const took = TOOK.exec(head)?.[1];
  return took ? Number(took) : undefined;
}

/** Reads one answer as it arrives, and no further than it takes to tell how its search ended. */
export class Examination {
  /** All that comes before the results. */
  head: string | undefined;
  readonly #budget: number | undefined;
  readonly #isJson: boolean;
  readonly #isError: boolean;
  readonly #uncounted: Buffer[] = [];
  #count: ((part: Buffer) => number) | undefined;
  #length = 0;

  constructor(trial: Trial | undefined, status = 200, isJson = true) {
    this.#budget = isJson ? trial?.countsUpTo : undefined;
    this.#isJson = isJson;
    this.#isError = status >= 400;
  }

  /** Undefined while it needs more. */
  read(part: Buffer | undefined, isLast: boolean): Run | undefined {
    if (part) this.#uncounted.push(part);
    this.#length += part?.length ?? 0;
    if (this.head === undefined) {
      this.head = this.#readHead(isLast);
      if (this.head === undefined) return undefined;
      const limit = limitPassed(this.head);
      if (limit !== undefined) return { kind: "over-limit", limit };
    }
    const budget = this.#budget;
    const { head } = this;
    const hasFailed = this.#isError || FAILED.test(head);
    if (budget !== undefined && !hasFailed) {
      if (this.#countPast(budget) > budget) return { kind: "over-limit", limit: budget };
      if (!isLast) return undefined;
    }
    if (hasFailed || PARTIAL.test(head)) return { kind: "failed", hasTrippedBreaker: head.includes(BREAKER_ERROR) };
    const { 1: total, 2: skipped = 0 } = SHARDS.exec(head) ?? [];
    return {
      kind: "answered",
      took: tookIn(head),
      shards: total ? Number(total) - Number(skipped) : undefined,
    };
  }

  /** Leaves the rest of the reply unread, so one that the engine's limit vouches for still streams. */
  async of(reply: BufferedReply): Promise<Run> {
    for (;;) {
      const part = await reply.more();
      const run = this.read(part, reply.isWhole);
      if (run || !part) return run ?? UNKNOWN;
    }
  }

  #readHead(isLast: boolean): string | undefined {
    const isErrorLast = this.#isError && ASYNC_STATE.test(this.#uncounted[0]?.toString("latin1", 0, QUICK_LOOK) ?? "");
    const isAll = isLast || (!isErrorLast && this.#length >= (this.#isError ? LONGEST_ERROR : LONGEST_HEAD));
    if (this.#isError && !isAll) return undefined;
    const start = this.#uncounted.length === 1 ? (this.#uncounted[0] as Buffer) : Buffer.concat(this.#uncounted);
    if (isErrorLast && start.length > LONGEST_ERROR)
      return (
        start.toString("latin1", 0, LONGEST_HEAD) +
        start.toString("latin1", start.length - LONGEST_ERROR + LONGEST_HEAD)
      );
    if (this.#isError) return start.toString("latin1");
    let text = "";
    for (const length of [QUICK_LOOK, LONGEST_HEAD]) {
      text = start.toString("latin1", 0, length);
      const end = startOfResults(text, this.#isJson);
      if (end >= 0) return text.slice(0, end);
    }
    return isAll ? text : undefined;
  }

  /** An answer that is too short to be over the budget is spared the count. */
  #countPast(budget: number): number {
    if (this.#length <= budget * LEAST_BUCKET_BYTES) return 0;
    this.#count ??= bucketCounter();
    return Math.max(0, ...this.#uncounted.splice(0).map(this.#count));
  }
}

/** A filter that keeps what an examination reads, and `more`, beside all that the caller's own keeps. */
export function widenedFilter(list: string, prefix: string, more: string[]): string | undefined {
  const filters = list.split(",").map((filter) => filter.trim());
  const includes = filters.filter((filter) => /^[^-]/.test(filter));
  if (includes.length > 0)
    return [...includes, ...["took", "_shards.failures", ...more].map((path) => prefix + path)].join();
  return filters.filter((filter) => filter.startsWith(`-${prefix}hits`)).join() || undefined;
}
