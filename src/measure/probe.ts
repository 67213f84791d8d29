import type { Facts } from "../estimate/facts.ts";
import { asObject, isObject, type Json, type JsonObject } from "../search/json.ts";
import { toNumber } from "../search/numbers.ts";
import type { Search } from "../search/search.ts";

/** A search that the guard sends as the caller, to learn what a bound lacks. */
export interface Probe<Reading = unknown> {
  targets: readonly string[];
  params: Record<string, string>;
  body: JsonObject;
  /**
   * What the cluster's reply shows. Throws `UnusableReply`.
   * `drift` is how far in time, in milliseconds, the documents may have moved since a remembered reply was given.
   */
  read(reply: JsonObject, drift: number): Reading;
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
  /** Every probe was answered. */
  isWhole: boolean;
}

export type Lesson = (facts: Facts) => Facts;

export function* learn(facts: Facts, probes: Probe<Lesson>[]): Probing<Measurement> {
  const lessons = yield* ask(probes);
  return { facts: lessons.reduce((known, lesson) => lesson?.(known) ?? known, facts), isWhole: lessons.every(Boolean) };
}

/** The message goes to the log, so it quotes nothing from the reply. */
export class UnusableReply extends Error {}

const SCOPE_KEYS = [
  ...["query", "knn", "retriever", "sub_searches", "min_score", "terminate_after"],
  ...["runtime_mappings", "derived", "search_pipeline"],
];
const SCOPE_PARAMS = [
  ...["routing", "expand_wildcards", "ignore_unavailable", "allow_no_indices", "ignore_throttled"],
  ...["q", "df", "analyzer", "analyze_wildcard", "lenient", "default_operator"],
  ...["terminate_after", "search_pipeline", "pre_filter_shard_size", "ccs_minimize_roundtrips", "project_routing"],
];
/** Starts the names of a probe's own aggregations, beside the caller's. */
export const OWN_NAME = "_bg";
export const DOCUMENTS: JsonObject = { [OWN_NAME]: { filter: { match_all: {} } } };

const FILTER_PATH = "timed_out,_shards,_clusters,aggregations.**.value,aggregations.**.doc_count";

/** Runs `aggs` over the very documents that the search aggregates. */
export function probeOf<Reading>(
  { targets, params, body }: Search,
  aggs: JsonObject,
  read: Probe<Reading>["read"],
): Probe<Reading> {
  const probe: Probe<Reading> = {
    targets,
    params: { filter_path: FILTER_PATH },
    body: { size: 0, track_total_hits: false },
    read,
  };
  for (const key of SCOPE_KEYS) if (body[key] !== undefined) probe.body[key] = body[key];
  // Without `keep_alive`, so that a measurement neither extends nor shortens the caller's point in time.
  if (isObject(body.pit)) probe.body.pit = { id: body.pit.id };
  // `filter_path` would leave nothing of aggregations that have no bucket.
  probe.body.aggs = { ...aggs, ...DOCUMENTS };
  for (const name of SCOPE_PARAMS) {
    const value = params.get(name);
    if (value !== undefined) probe.params[name] = value;
  }
  // Any other preference only picks among copies, and would keep each Kibana session's measurements apart.
  const preference = params.get("preference");
  if (preference?.startsWith("_")) probe.params.preference = preference;
  return probe;
}

interface Result {
  shards: number;
  /** Undefined where no shard was searched, and so nothing was aggregated. */
  aggregations: JsonObject | undefined;
}

/** A partial answer is no upper bound. */
export function readReply({ timed_out, _shards, _clusters, aggregations }: JsonObject): Result {
  const { total, failed, skipped = 0 } = asObject(_shards);
  const clusters = asObject(_clusters);
  const shards = readCount(total) - readCount(skipped);
  const isPartial = [failed, clusters.skipped, clusters.partial, clusters.failed].some((count) => Number(count) > 0);
  if (timed_out !== false || isPartial) throw new UnusableReply("the answer is partial");
  if (!isObject(aggregations) && shards > 0) throw new UnusableReply("the answer holds no aggregations");
  return { shards, aggregations: isObject(aggregations) ? aggregations : undefined };
}

export function readCount(value: Json | undefined): number {
  const count = toNumber(value);
  if (count === undefined || !Number.isInteger(count) || count < 0) throw new UnusableReply("the answer lacks a count");
  return count;
}

/** The value of a `min` or a `max`, which is null over no documents. */
export function readExtreme(metric: Json | undefined, ofNothing: number): number {
  const { value } = asObject(metric);
  const extreme = value === null ? ofNothing : toNumber(value);
  if (extreme === undefined) throw new UnusableReply("the answer lacks a minimum or a maximum");
  return extreme;
}

/** An aggregation's name may be `__proto__` or `constructor`. */
export const child = (holder: JsonObject, name: string): JsonObject =>
  Object.hasOwn(holder, name) ? asObject(holder[name]) : {};
