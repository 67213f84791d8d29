interface SharedTask<Result> {
  result: Promise<Result>;
  controller: AbortController;
  waiters: number;
}

/** Runs equal tasks once for all who wait, and aborts one when the last of them has gone. */
export class SingleFlight<Result> {
  readonly #tasks = new Map<string, SharedTask<Result>>();

  async join(key: string, signal: AbortSignal, start: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    signal.throwIfAborted();
    let task = this.#tasks.get(key);
    if (!task) {
      const controller = new AbortController();
      task = { result: start(controller.signal), controller, waiters: 0 };
      this.#tasks.set(key, task);
    }
    task.waiters++;
    try {
      return await unlessAborted(task.result, signal);
    } finally {
      if (--task.waiters === 0) {
        this.#tasks.delete(key);
        task.controller.abort();
      }
    }
  }
}

export function unlessAborted<Result>(result: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const leave = (): void => reject(signal.reason);
    if (signal.aborted) leave();
    signal.addEventListener("abort", leave, { once: true });
    result.then(resolve, reject).finally(() => signal.removeEventListener("abort", leave));
  });
}
