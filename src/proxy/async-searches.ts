import { LRUCache } from "lru-cache";
import { LONGEST_TURN } from "../admission/turns.ts";
import type { Admission } from "./admit.ts";
import type { AppliedDecision, Summary } from "./applied-decision.ts";

const MOST_BYTES = 8 * 2 ** 20;
const BYTES_PER_ENTRY = 1000;

export type Submitted = Summary &
  Pick<AppliedDecision, "trial"> & {
    /** Gives back its turn, if it still has one. */
    endTurn(hasRun: boolean): void;
  };

/** The decisions on asynchronous searches, by their ids, for the polls that follow. */
export class AsyncSearches {
  readonly #decisions = new LRUCache<string, Submitted>({
    maxSize: MOST_BYTES,
    sizeCalculation: ({ trial, notes }, id) =>
      BYTES_PER_ENTRY +
      2 * (id.length + notes.join().length + (trial ? trial.search.text.length + trial.narrowed.text.length : 0)),
  });

  keep(id: string, { action, cost, notes, trial }: AppliedDecision, admission: Admission | undefined): void {
    let held = admission;
    const endTurn = (hasRun: boolean): void => {
      held?.end(hasRun);
      held = undefined;
    };
    // Its polls may never come, or reach another process.
    if (held) setTimeout(endTurn, LONGEST_TURN, false).unref();
    // A slice would keep the whole reply alive.
    this.#decisions.set(Buffer.from(id).toString(), { action, cost, notes, trial, endTurn });
  }

  get(id: string): Submitted | undefined {
    return this.#decisions.get(id);
  }
}
