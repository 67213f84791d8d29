interface Flight<Result> {
  result: Promise<Result>;
  controller: AbortController;
  waiters: number;
}

/** Runs equal tasks once for all who wait, and aborts one when the last of them has gone. */
export class Flights<Result> {
  readonly #flights = new Map<string, Flight<Result>>();

  async join(key: string, signal: AbortSignal, start: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    signal.throwIfAborted();
    let flight = this.#flights.get(key);
    if (!flight) {
      const controller = new AbortController();
      flight = { result: start(controller.signal), controller, waiters: 0 };
      this.#flights.set(key, flight);
    }
    flight.waiters++;
    try {
      return await unlessAborted(flight.result, signal);
    } finally {
      if (--flight.waiters === 0) {
        this.#flights.delete(key);
        flight.controller.abort();
      }
    }
  }
}

function unlessAborted<Result>(result: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const leave = (): void => reject(signal.reason);
    signal.addEventListener("abort", leave, { once: true });
    result.then(resolve, reject).finally(() => signal.removeEventListener("abort", leave));
  });
}
