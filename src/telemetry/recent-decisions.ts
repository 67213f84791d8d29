import { LRUCache } from "lru-cache";
import type { Action } from "../search/policy.ts";
import { HOUR, jsonCount } from "../search/units.ts";
import type { DecisionRecord } from "./decision-record.ts";

const MOST_GROUPS = 200;
const MOST_NAMES = 5;

/** The rewrites and rejections of one fingerprint. Plain JSON, in which the names are the callers' own text. */
export interface DecisionGroup {
  fingerprint: string;
  counts: Partial<Record<Action, number>>;
  rules: string[];
  /** Of the latest search. */
  policy: string;
  /** The largest. */
  estimate: number | "unbounded";
  /** The path to the heaviest aggregation of that search, as in `per_host > per_second`. Empty if it has none. */
  culprit: string;
  /** Of the latest whose heap was predicted. */
  heapBytes?: number | undefined;
  /** Of the latest that was split. */
  pieces?: number | undefined;
  /** The latest few of each, the latest first. */
  indices: string[];
  users: string[];
  opaqueIds: string[];
  panels: string[];
  /** In milliseconds since the epoch. */
  firstSeen: number;
  lastSeen: number;
}

const weightOf = ({ estimate }: DecisionGroup): number => (estimate === "unbounded" ? Infinity : estimate);

function latest(fresh: readonly (string | undefined)[], known: string[] = []): string[] {
  if (fresh.every((name, at) => name === undefined || name === known[at])) return known;
  return [...new Set([...fresh, ...known])].filter((name) => name !== undefined).slice(0, MOST_NAMES);
}

/** Every text in a group has a longest length, so the number of groups bounds the bytes too. */
export class RecentDecisions {
  readonly #groups = new LRUCache<string, DecisionGroup>({ max: MOST_GROUPS });

  /** Of an earlier search of its group that was at least as large, which spares working it out again. */
  culpritOf({ fingerprint, estimate }: DecisionRecord): string | undefined {
    const group = this.#groups.peek(fingerprint);
    return group && isRecent(group, Date.now()) && weightOf(group) >= estimate ? group.culprit : undefined;
  }

  add(record: DecisionRecord, culprit: string): void {
    const { fingerprint, action, policy, estimate } = record;
    const now = Date.now();
    const kept = this.#groups.get(fingerprint);
    const known = kept && isRecent(kept, now) ? kept : undefined;
    const heavier = known && weightOf(known) >= estimate ? known : undefined;
    this.#groups.set(fingerprint, {
      fingerprint,
      counts: { ...known?.counts, [action]: (known?.counts[action] ?? 0) + 1 },
      rules: [...new Set([...(known?.rules ?? []), ...record.rules])],
      policy,
      estimate: heavier?.estimate ?? jsonCount(estimate),
      culprit: heavier?.culprit ?? culprit,
      heapBytes: record.heapBytes ?? known?.heapBytes,
      pieces: record.pieces ?? known?.pieces,
      indices: latest(record.indices, known?.indices),
      users: latest([record.user], known?.users),
      opaqueIds: latest([record.opaqueId], known?.opaqueIds),
      panels: latest([record.panel], known?.panels),
      firstSeen: known?.firstSeen ?? now,
      lastSeen: now,
    });
  }

  /** The heaviest first, and the latest first among equals. */
  list(): DecisionGroup[] {
    const now = Date.now();
    return [...this.#groups.values()].filter((group) => isRecent(group, now)).sort(heaviestFirst);
  }
}

/** Makes one list of the groups of several workers. */
export function mergeDecisions(groups: readonly DecisionGroup[]): DecisionGroup[] {
  const merged = new Map<string, DecisionGroup>();
  for (const group of groups.toSorted((a, b) => b.lastSeen - a.lastSeen)) {
    const later = merged.get(group.fingerprint);
    merged.set(group.fingerprint, later ? mergeTwo(later, group) : group);
  }
  return [...merged.values()].slice(0, MOST_GROUPS).sort(heaviestFirst);
}

function mergeTwo(later: DecisionGroup, earlier: DecisionGroup): DecisionGroup {
  const { estimate, culprit } = weightOf(later) > weightOf(earlier) ? later : earlier;
  const counts = { ...earlier.counts };
  for (const [action, count] of Object.entries(later.counts) as [Action, number][]) {
    counts[action] = (counts[action] ?? 0) + count;
  }
  return {
    ...later,
    counts,
    rules: [...new Set([...earlier.rules, ...later.rules])],
    estimate,
    culprit,
    indices: latest(later.indices, earlier.indices),
    users: latest(later.users, earlier.users),
    opaqueIds: latest(later.opaqueIds, earlier.opaqueIds),
    panels: latest(later.panels, earlier.panels),
    firstSeen: Math.min(later.firstSeen, earlier.firstSeen),
  };
}

const heaviestFirst = (a: DecisionGroup, b: DecisionGroup): number => weightOf(b) - weightOf(a) || 0;

const isRecent = ({ lastSeen }: DecisionGroup, now: number): boolean => now - lastSeen < HOUR;
