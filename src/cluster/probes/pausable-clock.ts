/** How often a timeout that is due looks whether the pause has ended. */
const LEAST_DELAY = 20;

/** Time that stands still while anything pauses it. */
export class PausableClock {
  #pauses = 0;
  #pausedAt = 0;
  #paused = 0;

  pauseFor(work: Promise<unknown>): void {
    if (this.#pauses++ === 0) this.#pausedAt = performance.now();
    const resume = (): void => {
      if (--this.#pauses === 0) this.#paused += performance.now() - this.#pausedAt;
    };
    work.then(resume, resume);
  }

  /** Gives the function that cancels it. */
  after(delay: number, expire: () => void): () => void {
    const due = this.#now() + delay;
    const check = (): void => {
      const left = due - this.#now();
      if (left <= 1) expire();
      else timer = setTimeout(check, Math.max(left, LEAST_DELAY));
    };
    let timer = setTimeout(check, delay);
    return () => clearTimeout(timer);
  }

  #now(): number {
    return (this.#pauses > 0 ? this.#pausedAt : performance.now()) - this.#paused;
  }
}
