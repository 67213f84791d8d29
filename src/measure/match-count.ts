import { asList, asObject, asString } from "../search/json.ts";
import { type Probe, readCount, readResult } from "./probe.ts";
import { filtered, probeOf, type Scope, takesFilters } from "./scope.ts";

/** Scanning this many takes a few tenths of a second. */
const FEW_DOCUMENTS = 500_000;
/** A query that takes longer just to count would cost that again with each probe. */
const QUICK_MS = 1000;
const LEAST_SLICE = 100_000;

export interface MatchCount {
  /** Exact where they are few. */
  documents: number;
  isFew: boolean;
  isSlow: boolean;
  shards: number;
  /** One index that holds a match. */
  index: string | undefined;
}

/** Each shard stops counting at the threshold. */
export function probeCount(scope: Scope): Probe<MatchCount> {
  const body = { size: 1, sort: ["_doc"], stored_fields: "_none_", track_total_hits: FEW_DOCUMENTS + 1 };
  return probeOf(scope, body, (reply) => {
    const { total, hits } = asObject(reply.hits);
    return {
      shards: readResult(reply).shards,
      documents: readCount(asObject(total).value),
      isFew: readCount(asObject(total).value) <= FEW_DOCUMENTS,
      isSlow: Number(reply.took) > QUICK_MS,
      index: asString(asObject(asList(hits)[0])._index),
    };
  });
}

/**
 * The first documents on each shard of one index: enough to fill the budget twice. Elasticsearch 8 heeds
 * `terminate_after` only while it also collects a hit, and then stops at the end of a segment.
 */
export function sliceOf(scope: Scope, { index }: MatchCount, budget: number): Scope | undefined {
  if (index === undefined || !takesFilters(scope)) return undefined;
  const { body, ...rest } = filtered(scope, [{ term: { _index: index } }]);
  const terminate_after = Math.min(FEW_DOCUMENTS, Math.max(LEAST_SLICE, 2 * budget));
  return { ...rest, body: { ...body, size: 1, stored_fields: "_none_", track_total_hits: true, terminate_after } };
}
