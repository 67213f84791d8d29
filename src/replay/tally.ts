import type { Decision } from "../decide/decision.ts";
import { fingerprint } from "../search/fingerprint.ts";
import { jsonCount } from "../search/units.ts";
import type { Recorded, Unreadable } from "./entry.ts";
import { type Counts, type FingerprintReport, type ReplayReport, searchesIn } from "./report.ts";

const MOST_FINGERPRINTS = 1000;
const MOST_UNREADABLE = 100;
const LONGEST_TEXT = 500;

export interface Outcome {
  policy: string;
  /** Undefined where the policy is off. */
  decision: Decision | undefined;
  isUnmeasured: boolean;
}

interface Weight {
  isTouched: boolean;
  cost: number;
}

interface Group extends Weight {
  counts: Counts;
  heaviest: Omit<FingerprintReport, keyof Counts | "fingerprint">;
}

const noCounts = (): Counts => ({ pass: 0, rewrite: 0, reject: 0, unmeasured: 0, undecided: 0, rangeLost: 0 });

/** Two unbounded costs give NaN, which is a tie. */
const heavierFirst = (a: Weight, b: Weight): number => +b.isTouched - +a.isTouched || b.cost - a.cost || 0;

/** Exact totals, and the heaviest fingerprints. */
export class Tally {
  readonly #totals = noCounts();
  readonly #unreadable: ReplayReport["unreadable"] = { count: 0, first: [] };
  #groups = new Map<string, Group>();

  add(recorded: Recorded, outcome: Outcome): void {
    const action = outcome.decision?.action ?? "pass";
    const weight = { isTouched: action !== "pass", cost: outcome.decision?.estimate.cost ?? 0 };
    const id = fingerprint(recorded.search.body);
    let group = this.#groups.get(id);
    if (!group || heavierFirst(weight, group) < 0) {
      group = { ...weight, counts: group?.counts ?? noCounts(), heaviest: describe(recorded, outcome, weight) };
      this.#groups.set(id, group);
    }
    for (const counts of [this.#totals, group.counts]) {
      counts[action] += recorded.times;
      if (outcome.isUnmeasured) counts.unmeasured += recorded.times;
      if (outcome.decision?.isUndecided) counts.undecided += recorded.times;
      if (recorded.hasLostRange) counts.rangeLost += recorded.times;
    }
    if (this.#groups.size >= 2 * MOST_FINGERPRINTS) this.#groups = new Map(this.#heaviest());
  }

  addUnreadable(line: Unreadable): void {
    if (this.#unreadable.count++ < MOST_UNREADABLE) this.#unreadable.first.push(line);
  }

  report(engine: string): ReplayReport {
    const fingerprints = this.#heaviest().map(([id, group]) => ({
      fingerprint: id,
      ...group.counts,
      ...group.heaviest,
    }));
    const unlisted = fingerprints.reduce((left, counts) => left - searchesIn(counts), searchesIn(this.#totals));
    return { engine, ...this.#totals, fingerprints, unlisted, unreadable: this.#unreadable };
  }

  #heaviest(): [string, Group][] {
    return [...this.#groups]
      .sort(([, a], [, b]) => heavierFirst(a, b) || searchesIn(b.counts) - searchesIn(a.counts))
      .slice(0, MOST_FINGERPRINTS);
  }
}

function describe({ line, search }: Recorded, { policy, decision }: Outcome, { cost }: Weight): Group["heaviest"] {
  const error = decision?.action === "reject" ? decision.error : undefined;
  const changes = decision?.changes ?? [];
  return {
    estimate: jsonCount(cost),
    line,
    index: clip(search.targets.join()),
    policy,
    rules: error ? [error.id] : [...new Set(changes.map(({ rule }) => rule))],
    reason: clip(error?.message ?? changes.map(({ description }) => description).join("; ")),
    ...(decision?.action === "rewrite" && decision.plan && { pieces: decision.plan.pieces }),
  };
}

/** A copy, since a slice would keep the whole text in memory. */
const clip = (text: string): string =>
  text.length > LONGEST_TEXT ? `${Buffer.from(text.slice(0, LONGEST_TEXT))}...` : text;
