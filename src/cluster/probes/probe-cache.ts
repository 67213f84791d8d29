import { LRUCache } from "lru-cache";
import { distance, type ProbeKey } from "./probe-key.ts";

interface Entry {
  windows: ProbeKey["windows"];
  askedAt: number;
  text: string;
}

export interface Recalled {
  text: string;
  /** The larger of its age and the farthest move of a window. */
  drift: number;
}

/** Panels that differ only in their time range share a hash. */
const ENTRIES_PER_HASH = 8;
/** A window's ends are read from another clock than ours, and are often rounded. */
const MOVE_ALLOWANCE = 1.1;

const bytesOf = ({ text, windows }: Entry): number => 512 + 2 * text.length + 128 * windows.length;

/** Keeps text, whose cost is known. Parsed, a reply takes several times as much, by a factor that its shape decides. */
export class ProbeCache {
  readonly #entries: LRUCache<string, Entry[]>;

  constructor(maxBytes: number) {
    this.#entries = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: (entries) => entries.reduce((sum, entry) => sum + bytesOf(entry), 0),
    });
  }

  /** The closest entry that is younger than `reach`, and whose windows have moved by about that at most. */
  recall({ hash, windows }: ProbeKey, reach: number, now: number): Recalled | undefined {
    let closest: Recalled | undefined;
    for (const { text, ...entry } of this.#entries.get(hash) ?? []) {
      const age = Math.abs(now - entry.askedAt);
      const move = distance(entry.windows, windows);
      const drift = Math.max(age, move);
      if (age < reach && move <= reach * MOVE_ALLOWANCE && drift < (closest?.drift ?? Infinity)) {
        closest = { text, drift };
      }
    }
    return closest;
  }

  /** It takes the place of the same panel's earlier entries: those that have slid no further than they have aged. */
  keep({ hash, windows }: ProbeKey, text: string, askedAt: number): void {
    const others = (this.#entries.get(hash) ?? []).filter(
      (entry) => distance(entry.windows, windows) > 2 * Math.abs(askedAt - entry.askedAt),
    );
    this.#entries.set(hash, [{ windows, askedAt, text }, ...others].slice(0, ENTRIES_PER_HASH));
  }
}
