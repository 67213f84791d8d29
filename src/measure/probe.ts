import type { Facts } from "../estimate/facts.ts";
import { asObject, isObject, type Json, type JsonObject } from "../search/json.ts";
import { toNumber } from "../search/numbers.ts";

/** A search that the guard sends as the caller, to learn what a bound lacks. */
export interface Probe<Reading = unknown> {
  targets: readonly string[];
  params: Record<string, string>;
  body: JsonObject;
  /** Its reply says nothing of the caller's own filters or window, so it serves other searches for a while. */
  isReusable?: boolean;
  /** Stands for it in the cache, where one reply is to serve probes that differ. */
  sameAs?: string;
  /** Only the length of its hits matters, so it reads a reply of `{ hits, bytes }`, which are both numbers. That is kept longer. */
  weighsHits?: boolean;
  /** What the cluster's reply shows. Throws `UnusableReply`. */
  read(reply: JsonObject): Reading;
  /** It holds nothing but parts of the caller's search, so if it is malformed, the search is too. */
  isPreflight?: boolean;
  /** No shard works on it, so it needs no search thread. */
  isOnNoShard?: boolean;
}

/** Yields probes to send side by side, and is given what each has read: undefined for one that failed. */
export type Probing<Result> = Generator<Probe[], Result, unknown[]>;

export function* ask<Reading>(probes: Probe<Reading>[]): Probing<(Reading | undefined)[]> {
  return probes.length > 0 ? ((yield probes) as (Reading | undefined)[]) : [];
}

/** Runs to the end with no probe answered. */
export function unanswered<Result>(steps: Probing<Result>, step = steps.next()): Result {
  let latest = step;
  while (!latest.done) latest = steps.next(latest.value.map(() => undefined));
  return latest.value;
}

export interface Measurement {
  facts: Facts;
  /** Every probe was answered, by every shard. */
  isWhole: boolean;
}

/** What one reply adds. A partial one is still the best guess at a memory risk, as the search will lose those shards too. */
export interface Lesson {
  teach(facts: Facts): Facts;
  isWhole: boolean;
}

export const taught = (known: Facts, lessons: (Lesson | undefined)[]): Facts =>
  lessons.reduce((facts, lesson) => lesson?.teach(facts) ?? facts, known);

export function* learn(known: Measurement, probes: Probe<Lesson>[]): Probing<Measurement> {
  const lessons = yield* ask(probes);
  return {
    facts: taught(known.facts, lessons),
    isWhole: known.isWhole && lessons.every((lesson) => lesson?.isWhole),
  };
}

/** The message goes to the log, so it quotes nothing from the reply. */
export class UnusableReply extends Error {}

/** The remote clusters that a reply lacks, in whole or in part. With `skip_unavailable`, nothing else tells of them. */
export function clustersLost({ _clusters }: JsonObject): number {
  const { skipped, partial, failed } = asObject(_clusters);
  return (toNumber(skipped) ?? 0) + (toNumber(partial) ?? 0) + (toNumber(failed) ?? 0);
}

/** OpenSearch counts an unassigned shard neither as successful nor as failed. */
export function isPartial(reply: JsonObject): boolean {
  const { total, successful, failed } = asObject(reply._shards);
  return Number(failed) > 0 || Number(total) > Number(successful) || clustersLost(reply) > 0;
}

export interface Result {
  /** Those that were searched. */
  shards: number;
  /** Undefined where no shard was searched, and so nothing was aggregated. */
  aggregations: JsonObject | undefined;
  isWhole: boolean;
}

export function readResult(reply: JsonObject): Result {
  const { total, skipped = 0 } = asObject(reply._shards);
  const shards = readCount(total) - readCount(skipped);
  // A remote that fails the probe is skipped, which must not read as one that holds nothing.
  const isUnanswered = shards === 0 && clustersLost(reply) > 0;
  if (reply.timed_out !== false || isUnanswered) throw new UnusableReply("the answer is partial");
  return {
    shards,
    aggregations: isObject(reply.aggregations) ? reply.aggregations : undefined,
    isWhole: !isPartial(reply),
  };
}

export function readCount(value: Json | undefined): number {
  const count = toNumber(value);
  if (count === undefined || !Number.isInteger(count) || count < 0) throw new UnusableReply("the answer lacks a count");
  return count;
}
