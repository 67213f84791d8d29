import { MINUTE } from "../../search/units.ts";
import type { Answer } from "./look-up.ts";

const FIRST_PAUSE = MINUTE;
const LONGEST_PAUSE = 30 * MINUTE;

/** Spends failed logins sparingly, as a few in a row lock an account, and with it every other replica. */
export class OwnLogin {
  readonly #lookUp: (path: string) => Promise<Answer>;
  #first: Promise<Answer> | undefined;
  #refusal: { answer: Answer; pause: number; until: number } | undefined;

  constructor(lookUp: (path: string) => Promise<Answer>) {
    this.#lookUp = lookUp;
  }

  get isRefused(): boolean {
    return this.#refusal !== undefined;
  }

  /** Of requests that are made together, one goes ahead: a password may have been changed at any time. */
  async lookUp(path: string): Promise<Answer> {
    if (!this.#first) {
      this.#first = this.#send(path).finally(() => {
        this.#first = undefined;
      });
      return this.#first;
    }
    const first = await this.#first;
    return first.status === undefined ? first : this.#send(path);
  }

  async #send(path: string): Promise<Answer> {
    const earlier = this.#refusal;
    if (earlier && performance.now() < earlier.until) return earlier.answer;
    const answer = await this.#lookUp(path);
    if (answer.status === 401) {
      const pause = earlier ? Math.min(2 * earlier.pause, LONGEST_PAUSE) : FIRST_PAUSE;
      this.#refusal = { answer, pause, until: performance.now() + pause };
    } else if (this.#refusal === earlier && (answer.status === 200 || answer.status === 403)) {
      this.#refusal = undefined;
    }
    return answer;
  }
}
