import { hash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Decision } from "../decide/decision.ts";
import type { SearchHistory } from "../decide/investigate.ts";
import { provedOver } from "../guards/proved-over.ts";
import { type EarlierRun, measuredOf, outlineOf, type Pieces, type Proof, periodOf } from "../measure/earlier-run.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import type { Caller } from "./caller.ts";

const MOST_BYTES = 16 * 2 ** 20;
const BYTES_PER_RUN = 600;
const BYTES_PER_AGGREGATION = 400;
/** A search that was within the budget is spared measuring for this many times `measure.ttl` after its last run. */
const REMEMBERED_TTLS = 10;
const MOST_NOTES_ON_PIECES = 5000;

export const historyKey = (caller: Caller, narrowed: Search, policy: Policy, now: number): string =>
  hash("sha256", caller.key + JSON.stringify({ ...policy, block: undefined }) + outlineOf(narrowed, now), "base64");

const expiryOf = ({ measure }: Policy, now: number): number => now + REMEMBERED_TTLS * measure.ttl;

/** What became of each caller's earlier searches. It holds no credentials, and nothing of a search's text. */
export class History {
  readonly #runs = new LRUCache<string, { run: EarlierRun; until: number }>({
    maxSize: MOST_BYTES,
    sizeCalculation: ({ run }) => BYTES_PER_RUN + BYTES_PER_AGGREGATION * (run.measured?.aggregations.length ?? 0),
  });
  readonly #pieces = new LRUCache<string, { pieces: Pieces; until: number }>({ max: MOST_NOTES_ON_PIECES });
  #surprisesUntil = 0;

  /** Whether some search that seemed to fit was disproved lately. Until then, such searches are spared their key. */
  hasSurprises(now: number): boolean {
    return now < this.#surprisesUntil;
  }

  runOf(key: string, now: number): EarlierRun | undefined {
    const entry = this.#runs.get(key);
    return entry && now < entry.until ? entry.run : undefined;
  }

  get knowsOfPieces(): boolean {
    return this.#pieces.size > 0;
  }

  piecesOf(key: string, now: number): Pieces | undefined {
    const note = this.#pieces.get(key);
    if (note && now < note.until) return note.pieces;
    this.#pieces.delete(key);
    return undefined;
  }

  /** Keeps what a decision has measured. */
  noteDecision(lookup: Lookup, { inputs: { subject, evidence } }: Decision): void {
    const { tree, policy, now } = subject;
    const { proof, finding } = evidence;
    // A quick failure is cheap to ask again.
    const isWorthKeeping = evidence.isWhole || !finding || Date.now() - now >= policy.measure.timeout / 2;
    if (!lookup.proof && !(evidence.source === "measurement" && isWorthKeeping)) return;
    const outcome = finding ? "over" : "open";
    const run: EarlierRun = { ...periodOf(tree.search, now), measured: measuredOf(tree, evidence), proof, outcome };
    this.#runs.set(lookup.keyOf(tree.search), { run, until: expiryOf(policy, now) });
    if (proof && (finding?.rule === provedOver || !policy.measure.enabled))
      this.#surprisesUntil = Math.max(this.#surprisesUntil, now + policy.measure.ttl);
  }

  /** The engine has answered it within the budget. That it was over before a cap stays true. */
  noteWithin(key: string, policy: Policy, now: number): void {
    const run = this.#runs.get(key)?.run;
    if (run && run.outcome !== "over")
      this.#runs.set(key, { run: { ...run, outcome: "within" }, until: expiryOf(policy, now) });
  }

  noteOver(key: string, narrowed: Search, proof: Proof, policy: Policy, now: number): void {
    const run: EarlierRun = { ...periodOf(narrowed, now), measured: undefined, proof, outcome: "over" };
    this.#runs.set(key, { run, until: expiryOf(policy, now) });
  }

  notePieces(key: string, pieces: Pieces, policy: Policy, now: number): void {
    this.#pieces.set(key, { pieces, until: expiryOf(policy, now) });
  }
}

/** The history as one decision reads it. */
export class Lookup implements SearchHistory {
  readonly proof: Proof | undefined;
  /** Worked out only where there is something to look up or to keep. */
  key: string | undefined;
  /** What the history held for that key at the time. */
  knownProof: Proof | undefined;
  readonly #history: History;
  readonly #caller: Caller;
  readonly #policy: Policy;
  readonly #now: number;

  constructor(history: History, caller: Caller, policy: Policy, now: number, proof: Proof | undefined) {
    this.#history = history;
    this.#caller = caller;
    this.#policy = policy;
    this.#now = now;
    this.proof = proof;
  }

  keyOf(narrowed: Search): string {
    if (this.key) return this.key;
    this.key = historyKey(this.#caller, narrowed, this.#policy, this.#now);
    this.knownProof = this.#history.runOf(this.key, this.#now)?.proof;
    return this.key;
  }

  earlierRun(narrowed: Search, isEvident: boolean): EarlierRun | undefined {
    if (isEvident && !this.#history.hasSurprises(this.#now)) return undefined;
    return this.#history.runOf(this.keyOf(narrowed), this.#now);
  }

  pieces(narrowed: Search): Pieces | undefined {
    return this.#history.knowsOfPieces ? this.#history.piecesOf(this.keyOf(narrowed), this.#now) : undefined;
  }
}
