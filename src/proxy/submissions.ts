import { LRUCache } from "lru-cache";
import { MINUTE } from "../search/units.ts";
import type { Item } from "./item.ts";
import type { SharedSubmissions } from "./shared-submissions.ts";

const MOST_BYTES = 8 * 2 ** 20;
const BYTES_PER_ENTRY = 2000;
/** A search is kept as it came, narrowed and rewritten, at two bytes a character. */
const BYTES_PER_CHARACTER = 6;
/** Kibana polls at least every 5 s, and lets a search expire after a minute. */
export const LONGEST_SILENCE = MINUTE;

interface Entry {
  item: Item;
  onLost(): void;
  timer: NodeJS.Timeout;
}

/** Keeps what was decided on each asynchronous search, as its polls may come long after it has ended. */
export class Submissions {
  /** A single process without a store has none. */
  readonly shared: SharedSubmissions | undefined;
  readonly #entries = new LRUCache<string, Entry>({
    maxSize: MOST_BYTES,
    sizeCalculation: ({ item }, id) =>
      BYTES_PER_ENTRY + BYTES_PER_CHARACTER * (id.length + (item.search?.text.length ?? 0)),
    dispose({ onLost, timer }, _id, reason) {
      clearTimeout(timer);
      if (reason !== "set") onLost();
    },
  });

  constructor(shared: SharedSubmissions | undefined) {
    this.shared = shared;
  }

  /** `onLost` is called where no poll may ever come to show how it ended. */
  keep(item: Item, onLost: () => void): void {
    const id = item.submission?.id ?? "";
    this.#entries.set(id, { item, onLost, timer: setTimeout(onLost, LONGEST_SILENCE).unref() });
  }

  get(id: string): Item | undefined {
    return this.#entries.get(id)?.item;
  }

  stop(): void {
    this.#entries.clear();
  }
}
