import { type AggregationFacts, type Facts, factsOn, withFacts } from "../estimate/facts.ts";
import type { Tree } from "../estimate/tree/tree.ts";
import { asObject, type Json, type JsonObject } from "../search/json.ts";
import { toNumber } from "../search/numbers.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { endsOf, intersect, type Span } from "../search/spans.ts";
import { SECOND } from "../search/units.ts";
import { ask, type Measurement, type Probing, readCount, readResult } from "./probe.ts";
import { matching, probeOf } from "./scope.ts";
import { type Window, windowOf } from "./window.ts";

/** The engine's own word that a search is over budget. */
export interface Proof {
  /** The number of buckets that it passed. */
  limit: number;
  /** It was over even as the guard had capped it. */
  wasCapped: boolean;
}

/** What became of the last search with this outline. It holds nothing of the search's text. */
export interface EarlierRun {
  /** When it was measured. */
  at: number;
  window: Span | undefined;
  /** Something else in it is relative to `now`, so no two runs read the same documents. */
  isMoving: boolean;
  /** Undefined where the engine's proof is all that is known. The facts are in the order of the tree. */
  measured: { shards: number; aggregations: AggregationFacts[]; isWhole: boolean } | undefined;
  proof: Proof | undefined;
  /** `within`: the engine answered it within the budget. */
  outcome: "over" | "within" | "open";
}

/** What a search's earlier runs, or its request, say about running it in pieces. */
export type Pieces = "needed" | "impossible";

/** The same for each refresh of a panel: its window counts only by its length, in steps of a fifth. */
export function outlineOf(search: Search, now: number): string {
  const window = windowOf(search, now);
  const ends = window && endsOf(window.clause);
  const isEnd = (value: Json | undefined, written: Json | undefined, instant: number): boolean =>
    value === written || Math.abs((toNumber(value) ?? 0) - instant) <= SECOND;
  const params = [...search.params].filter(([name, value]) => name !== "preference" || value.startsWith("_"));
  return JSON.stringify([search.targets, params, search.body], (key, value: Json) => {
    if (!window) return value;
    if (value === window.clause) return Math.round(4 * Math.log2(window.max - window.min + 1));
    if (key !== "extended_bounds" && key !== "hard_bounds") return value;
    const { min, max } = asObject(value);
    return isEnd(min, ends?.lower, window.min) && isEnd(max, ends?.upper, window.max) ? "window" : value;
  });
}

/** Which documents a run read, as far as time decides that. */
export function periodOf(search: Search, now: number): Pick<EarlierRun, "at" | "window" | "isMoving"> {
  const window = windowOf(search, now);
  return {
    at: now,
    window: window && { min: window.min, max: window.max },
    isMoving: outlineOf(search, now).includes('"now'),
  };
}

export const measuredOf = (tree: Tree, { facts, isWhole }: Measurement): EarlierRun["measured"] => ({
  shards: facts.shards,
  aggregations: tree.all.map((node) => ({ ...factsOn(node, facts), sampled: undefined })),
  isWhole,
});

export function measurementOf({ measured }: EarlierRun, tree: Tree, given: Facts): Measurement | undefined {
  if (!measured) return undefined;
  const additions = tree.all.map((node, position) => [node, measured.aggregations[position] ?? {}] as const);
  return { facts: withFacts({ ...given, shards: measured.shards }, additions), isWhole: measured.isWhole };
}

/** Facts that proved no excess serve a window that is still this much the same. A trial stands behind them. */
const LEAST_OVERLAP = 0.9;
const NEGLIGIBLE = 0.01;

/** Whether an earlier run still speaks for this search. */
export function* stillApplies(earlier: EarlierRun, search: Search, policy: Policy, now: number): Probing<boolean> {
  if (Math.abs(now - earlier.at) >= policy.measure.ttl || (earlier.outcome === "over" && earlier.isMoving))
    return false;
  const window = windowOf(search, now);
  if (!window || !earlier.window) return true;
  if (earlier.outcome === "over") return yield* lostNothing(search, earlier.window, window, policy);
  const shared = intersect(window, earlier.window);
  return shared.max - shared.min >= LEAST_OVERLAP * (window.max - window.min);
}

/**
 * A proof of excess follows a window that slides only while what made it is still inside. So the documents that have left
 * must be too few to matter to the budget, and no more than those next to them: neither a burst nor a lone outlier.
 */
function* lostNothing(search: Search, before: Span, after: Window, { buckets }: Policy): Probing<boolean> {
  if (after.max < before.max) return false;
  if (after.min <= before.min) return true;
  const edge = Math.ceil(NEGLIGIBLE * (after.max - after.min));
  const scope = after.min - before.min <= edge ? matching(search) : undefined;
  if (!scope) return false;
  const from = (gte: number, lt: number): JsonObject => ({ gte, lt, format: "epoch_millis" });
  const replaced = JSON.stringify(scope.body.query, (_, value) =>
    value === after.clause ? from(before.min, after.min + edge) : value,
  );
  const aggs = { left: { filter: { range: { [after.field]: from(before.min, after.min) } } } };
  const most = Math.floor(NEGLIGIBLE * buckets.max);
  const [isNegligible] = yield* ask([
    probeOf(scope, { query: JSON.parse(replaced), aggs, track_total_hits: 2 * most + 1 }, (reply) => {
      const { aggregations, isWhole } = readResult(reply);
      const left = readCount(asObject(aggregations?.left).doc_count);
      return isWhole && left <= most && 2 * left <= readCount(asObject(asObject(reply.hits).total).value);
    }),
  ]);
  return isNegligible === true;
}
