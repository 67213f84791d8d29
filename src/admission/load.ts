import { hash } from "node:crypto";
import type { Caller } from "../cluster/caller.ts";
import type { Timed, Times } from "../cluster/history/times.ts";
import type { Decision } from "../decide/decision.ts";
import { windowOf } from "../measure/window.ts";
import { fingerprint } from "../search/fingerprint.ts";
import { type Search, type Unparsed, withBody } from "../search/search.ts";
import type { HeapClaim } from "./heavy.ts";
import { type Heaviness, heapClaimOf, heavinessOf } from "./heavy.ts";

const LONGEST_KEY = 128;

/** What admission knows of a search that is to be forwarded. */
export interface Load {
  search: Unparsed;
  heaviness: Heaviness | undefined;
  cost: number;
  heap: HeapClaim | undefined;
  /** By the index list, or by a probe. */
  shards: number | undefined;
  /** Undefined for most light searches. */
  timed: Timed | undefined;
}

export function loadOf(decision: Decision, search: Unparsed, caller: Caller, times: Times): Load {
  const heap = heapClaimOf(decision);
  const heaviness = heavinessOf(decision, heap);
  const { subject, evidence } = decision.inputs;
  const { sent, now } = subject;
  const isWanted = heaviness !== undefined || times.takesSample(now);
  const own = isWanted || times.knowsSlow(now) ? fingerprint(sent.body, sent.kind) : undefined;
  const timed = own && (isWanted || times.mayBeSlow(own, now)) ? timedOf(sent, own, caller, now) : undefined;
  const shards = evidence.shards < Infinity ? evidence.shards : undefined;
  return { search, heaviness, cost: decision.estimate.cost, heap, shards, timed };
}

/** A short range is not slow because a long one was, so the range counts by its length, in powers of two. */
function timedOf(search: Search, fingerprint: string, { account }: Caller, now: number): Timed {
  const window = windowOf(search, now);
  const length = window && Math.round(Math.log2(window.max - window.min + 1));
  const key = `${account}\n${fingerprint} ${length} ${search.targets}`;
  return { fingerprint, key: key.length > LONGEST_KEY ? hash("sha1", key, "base64") : key };
}

/** For a light search that has turned out to be worth timing. */
export function startTiming(load: Load, caller: Caller, now: number): Timed {
  if (load.timed) return load.timed;
  const search = withBody(load.search);
  load.timed = timedOf(search, fingerprint(search.body, search.kind), caller, now);
  return load.timed;
}

export function isHeavy({ heaviness, cost, heap, timed }: Load, times: Times, now: number): boolean {
  if (!timed) return false;
  if (heap) return true;
  return heaviness === "trial" || (heaviness ? !times.isQuick(timed.key, cost, now) : times.of(timed.key, now).isSlow);
}

/** Its own last run tells best, as the engine skips the shards that a range cannot match. */
export const shardsOf = ({ timed, shards }: Load, times: Times, now: number): number | undefined =>
  (timed && times.of(timed.key, now).shards) ?? shards;
