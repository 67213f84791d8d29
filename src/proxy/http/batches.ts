import type { IncomingMessage } from "node:http";

/**
 * Runs tasks back to back, once the event loop has read its sockets. Requests that start together go through each step
 * together, while its code is in the processor's caches, which saves a third of their CPU time under load.
 */
class Batches {
  readonly #room: number;
  readonly #waiting: { task: () => void; size: number }[] = [];

  constructor(room: number) {
    this.#room = room;
  }

  /** The task must not throw. */
  add(task: () => void, size = 1): void {
    if (this.#waiting.push({ task, size }) === 1) setImmediate(this.#runNext);
  }

  readonly #runNext = (): void => {
    let [count, taken] = [0, 0];
    while (count < this.#waiting.length && taken < this.#room) taken += this.#waiting[count++]?.size ?? 0;
    const batch = this.#waiting.splice(0, count);
    if (this.#waiting.length > 0) setImmediate(this.#runNext);
    for (const { task } of batch) task();
  };
}

/**
 * The bodies of one batch are parsed at once, and must all find room. A small batch also keeps the event loop turning
 * at any load: Node accepts one connection in each turn, and a reply that waits out a long one makes its search seem slow.
 */
const BATCH_BYTES = 64 * 1024;
const LEAST_BYTES = 2 * 1024;

const searches = new Batches(BATCH_BYTES);
const replies = new Batches(Infinity);

export function batchSearch({ headers }: IncomingMessage, start: () => void): void {
  const bytes = headers["transfer-encoding"] === undefined ? Number(headers["content-length"] ?? 0) : BATCH_BYTES / 4;
  searches.add(start, Math.max(LEAST_BYTES, bytes));
}

export const batchReply = (begin: () => void): void => replies.add(begin);
