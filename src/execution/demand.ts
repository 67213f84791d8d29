import { hash } from "node:crypto";
import type { Decision } from "../decide/decision.ts";
import { windowOf } from "../measure/window.ts";
import { SHARDS_AT_ONCE } from "../search/engine.ts";
import { digest, fingerprint } from "../search/fingerprint.ts";
import { sumOf } from "../search/lists.ts";
import type { Search } from "../search/search.ts";
import { summaryOf } from "../search/summary.ts";
import { type HeapNeed, type Heaviness, heapNeedOf, heavinessOf } from "./heavy.ts";
import type { Width } from "./spread.ts";
import type { Memory } from "./ticket.ts";
import type { Timed } from "./times.ts";

const LONGEST_KEY = 128;

/** What admission knows of one search. It holds no value from the query. */
export interface Load {
  fingerprint: string;
  summary: string;
  targets: readonly string[];
  /** This is the length of its time range in powers of two, as a short range is not slow because a long one was. */
  range: number | undefined;
  /** This is its estimate in powers of two, where that is heavy. */
  size?: number | undefined;
  heaviness?: Heaviness | undefined;
  heap?: HeapNeed | undefined;
  excludedTiers?: readonly string[];
  isOnPointInTime?: boolean;
}

/** What one run of a request needs of the cluster and of the guard. The searches of an `_msearch` are timed as one. */
export interface Demand extends Timed, Omit<Width, "spread" | "shards"> {
  fingerprint: string;
  targets: readonly string[];
  /** Its searches have this many different lists of targets among them. */
  targetLists: number;
  excludedTiers: readonly string[];
  heavySearches: number;
  /** No run can prove it quick, as it is a first trial, a piece, or needs a node's heap. */
  isAlwaysHeavy: boolean;
  memory: Memory;
  /** The node holds this much of its heap until the caller has read the reply. */
  replyHeap: number;
  /** It has to start by this time, as its caller or its scroll would else give up. */
  startBy: number;
}

/** Requests of one kind whose bodies are not read share a fingerprint, as the pages of all scrolls do. */
export const unreadLoad = (kind: string, targets: readonly string[]): Load => ({
  fingerprint: digest(kind),
  summary: kind === "scroll-page" ? "the next page of a scroll" : `a ${kind} that was not read`,
  targets,
  range: undefined,
});

/** This is for a search that no decision has looked at. */
export function plainLoadOf(search: Search, now: number): Load {
  const own = fingerprint(search.body, search.kind);
  const window = windowOf(search, now);
  const range = window && Math.round(Math.log2(window.max - window.min + 1));
  return {
    fingerprint: own,
    summary: summaryOf(search, own),
    targets: search.targets,
    range,
    isOnPointInTime: search.body.pit !== undefined,
  };
}

export function loadOf(decision: Decision): Load {
  const { sent, now, policy } = decision.inputs.subject;
  const load = plainLoadOf(sent, now);
  load.heap = heapNeedOf(decision);
  load.heaviness = heavinessOf(decision, load.heap);
  load.size = load.heaviness && Math.ceil(Math.log2(decision.estimate.cost + 1));
  load.excludedTiers = policy.tiers.always;
  return load;
}

function limitIn(params: Search["params"], name: string): number | undefined {
  const limit = Number(params.get(name));
  return Number.isSafeInteger(limit) && limit > 0 ? limit : undefined;
}

const short = (key: string): string => (key.length > LONGEST_KEY ? hash("sha1", key, "base64") : key);

export function demandOf(
  loads: readonly Load[],

  narrows: Demand["narrows"],
  params: Search["params"],
): Demand {
  const first = loads[0] as Load;
  const lists = loads.length > 1 ? new Map(loads.map(({ targets }) => [targets.join(), targets])) : undefined;
  const scope = short(loads.map(({ range, targets }) => `${range} ${targets}`).join());
  const shape = short(`${loads.map((load) => `${load.fingerprint}${load.size ?? ""}`)} ${scope}`);
  const heavy = loads.filter(({ heaviness }) => heaviness);
  return {
    shape,
    scope,
    fingerprint: (heavy[0] ?? first).fingerprint,
    targets: !lists ? first.targets : lists.has("") ? [] : [...new Set([...lists.values()].flat())],
    targetLists: lists?.size ?? 1,
    excludedTiers: first.excludedTiers ?? [],
    searches: loads.length,
    heavySearches: heavy.length,
    isAlwaysHeavy: heavy.some(({ heaviness, heap }) => heaviness === "trial" || heap),
    narrows,
    searchesAtOnce: limitIn(params, "max_concurrent_searches"),
    shardsAtOnce: limitIn(params, "max_concurrent_shard_requests") ?? SHARDS_AT_ONCE,
    memory: { nodeHeap: sumOf(heavy, ({ heap }) => heap?.bytes ?? 0), guardMemory: 0 },
    replyHeap: sumOf(heavy, ({ heap }) => heap?.answerBytes ?? 0),
    startBy: Infinity,
  };
}
