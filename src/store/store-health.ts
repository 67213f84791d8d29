import type { Logger } from "pino";
import type { ZodType } from "zod";
import { MINUTE } from "../search/units.ts";
import { StoreError } from "./store.ts";

const RUBBISH =
  "The store holds entries that the guard cannot read, and ignores. Give the guard a database of its own.";
const RUBBISH_COUNTS_FOR = MINUTE;

/** Knows whether the store works, and logs each cause once for as long as it lasts. */
export class StoreHealth {
  readonly #log: Logger;
  #failure: string | undefined;
  #rubbishAt = -Infinity;

  constructor(log: Logger) {
    this.#log = log;
  }

  get problem(): string | undefined {
    return this.#failure ?? (this.#holdsRubbish ? RUBBISH : undefined);
  }

  get isFailing(): boolean {
    return this.#failure !== undefined;
  }

  /** Gives undefined in place of a failure. */
  async attempt<Result>(call: Promise<Result>): Promise<{ result: Result } | undefined> {
    try {
      const result = await call;
      if (this.#failure) this.#log.info("the store is back");
      this.#failure = undefined;
      return { result };
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      if (error.message !== this.#failure) this.#log.warn({ reason: error.message }, "the store does not work");
      this.#failure = error.message;
      return undefined;
    }
  }

  /** Gives undefined for an entry that is not what `schema` describes. */
  read<Value>(schema: ZodType<Value>, text: string): Value | undefined {
    try {
      return schema.parse(JSON.parse(text));
    } catch {
      if (!this.#holdsRubbish) this.#log.warn({ reason: RUBBISH }, "the store does not work");
      this.#rubbishAt = performance.now();
      return undefined;
    }
  }

  get #holdsRubbish(): boolean {
    return performance.now() - this.#rubbishAt < RUBBISH_COUNTS_FOR;
  }
}
