import { hash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { type EarlierRun, outlineOf, type Pieces } from "../../measure/earlier-run.ts";
import type { Policy } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import type { Identity } from "./identity.ts";

const MOST_BYTES = 16 * 2 ** 20;
const BYTES_PER_ENTRY = 600;
const BYTES_PER_AGGREGATION = 400;
/** A shape that has held is spared measuring for this many times `measure.ttl` after its last run. */
const HELD_TTLS = 10;
const MOST_NOTES_ON_PIECES = 5000;

export const recallKey = (identity: Identity, search: Search, policy: Policy, now: number): string =>
  hash("sha256", identity.key + JSON.stringify({ ...policy, block: undefined }) + outlineOf(search, now), "base64");

/** What became of each shape of search, for each caller. */
export class Recall {
  readonly #entries = new LRUCache<string, { recollection: EarlierRun; keptAt: number }>({
    maxSize: MOST_BYTES,
    sizeCalculation: ({ recollection }) => BYTES_PER_ENTRY + BYTES_PER_AGGREGATION * recollection.aggregations.length,
  });
  readonly #pieces = new LRUCache<string, { pieces: Pieces; until: number }>({ max: MOST_NOTES_ON_PIECES });
  #surprisesUntil = 0;

  /** Whether some search that seemed to fit was disproved lately. Until then, such searches are spared their key. */
  hasSurprises(now: number): boolean {
    return now < this.#surprisesUntil;
  }

  get(key: string, { measure }: Policy, now: number): EarlierRun | undefined {
    const entry = this.#entries.get(key);
    return entry && Math.abs(now - entry.keptAt) < HELD_TTLS * measure.ttl ? entry.recollection : undefined;
  }

  keep(key: string, recollection: EarlierRun, now: number): void {
    this.#entries.set(key, { recollection, keptAt: now });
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

  notePieces(key: string, pieces: Pieces, { measure }: Policy, now: number): void {
    this.#pieces.set(key, { pieces, until: now + HELD_TTLS * measure.ttl });
  }

  noteSurprise({ measure }: Policy, now: number): void {
    this.#surprisesUntil = Math.max(this.#surprisesUntil, now + measure.ttl);
  }

  /** The engine has answered it within the budget. A conviction of what it was before a cap stays. */
  noteHeld(key: string, now: number): void {
    const past = this.#entries.get(key)?.recollection;
    if (past && past.outcome !== "over") this.keep(key, { ...past, outcome: "within" }, now);
  }
}
