import { SECOND } from "../../search/units.ts";

/** Time limits good to a second, at less cost than a timer for each request. */
export class Deadlines {
  readonly #due = new Map<() => void, number>();
  readonly #timer = setInterval(() => this.#sweep(), SECOND).unref();

  set(expire: () => void, ms: number): void {
    this.#due.set(expire, performance.now() + ms);
  }

  clear(expire: () => void): void {
    this.#due.delete(expire);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #sweep(): void {
    const now = performance.now();
    for (const [expire, due] of this.#due) {
      if (due > now) continue;
      this.#due.delete(expire);
      expire();
    }
  }
}
