import { LRUCache } from "lru-cache";
import type { AppliedDecision, Summary } from "./applied-decision.ts";

const MOST_BYTES = 8 * 2 ** 20;
const BYTES_PER_ENTRY = 1000;

export type Submitted = Summary & Pick<AppliedDecision, "trial">;

/** The decisions on asynchronous searches, by their ids, for the polls that follow. */
export class AsyncSearches {
  readonly #decisions = new LRUCache<string, Submitted>({
    maxSize: MOST_BYTES,
    sizeCalculation: ({ trial, notes }, id) =>
      BYTES_PER_ENTRY + 2 * (id.length + notes.join().length + (trial?.search.text.length ?? 0)),
  });

  keep(id: string, { action, cost, notes, trial }: Submitted): void {
    // A slice would keep the whole reply alive.
    this.#decisions.set(Buffer.from(id).toString(), { action, cost, notes, trial });
  }

  get(id: string): Submitted | undefined {
    return this.#decisions.get(id);
  }
}
