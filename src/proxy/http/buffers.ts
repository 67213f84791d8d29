import type { ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { GuardError } from "../../search/errors.ts";
import { LIMITS } from "../../search/limits.ts";
import { formatBytes } from "../../search/units.ts";

/** What a `Buffer` costs besides its bytes. A sender chooses how many chunks it makes. */
export const CHUNK_OVERHEAD = 256;

const LOOK_FOR_ROOM_MS = 20;
const LOOKS_WHILE_REPLIES_DRAIN = 150;

export const mostPerRequest = (): number => LIMITS.bufferedBytes - LIMITS.reservedBytes;

export const buffersFull = (what: string): GuardError =>
  new GuardError(
    "buffers-full",
    `The guard holds ${formatBytes(LIMITS.bufferedBytes)} over all requests, and has no room for ${what}.`,
  );

/** The memory that all requests together may hold. */
export class Buffers {
  held = 0;
  readonly reservations = new Set<Lease>();
  lastInLine: Promise<void> = Promise.resolve();

  /** It ends with the response, however that ends. */
  lease(response: ServerResponse): Lease {
    const lease: Lease = new Lease(this, () => response.off("close", lease.end));
    if (response.destroyed) lease.end();
    else response.on("close", lease.end);
    return lease;
  }
}

export class Lease {
  hasRunOut = false;
  readonly #buffers: Buffers;
  readonly #onEnd: () => void;
  #bytes = 0;
  #hasEnded = false;

  constructor(buffers: Buffers, onEnd: () => void) {
    this.#buffers = buffers;
    this.#onEnd = onEnd;
  }

  /** Only a small lease may draw on the reserve, so huge or stalled bodies cannot starve ordinary searches. */
  take(bytes: number): boolean {
    const reserved = this.#bytes + bytes > LIMITS.smallSearchBytes ? LIMITS.reservedBytes : 0;
    const isFull = this.#hasEnded || this.#buffers.held + bytes > LIMITS.bufferedBytes - reserved;
    this.hasRunOut ||= isFull;
    if (isFull) return false;
    this.#bytes += bytes;
    this.#buffers.held += bytes;
    return true;
  }

  /**
   * Waits for room, behind those who asked before, and gives what it took. That is nothing where no other reservation
   * is in the way, since what else holds the memory may be waiting for this one.
   */
  async reserve(bytes: number, signal: AbortSignal): Promise<number> {
    const buffers = this.#buffers;
    const wanted = Math.min(bytes, (3 * mostPerRequest()) / 4);
    const takes = (): boolean => this.take(wanted) && Boolean(buffers.reservations.add(this));
    if (wanted <= mostPerRequest() / 8 && takes()) return wanted;
    const before = buffers.lastInLine;
    let leave = (): void => {};
    buffers.lastInLine = new Promise((resolve) => (leave = resolve));
    try {
      await before;
      for (let looks = 0; !takes(); looks = buffers.reservations.size === 0 ? looks + 1 : 0) {
        if (looks === LOOKS_WHILE_REPLIES_DRAIN) return 0;
        await sleep(LOOK_FOR_ROOM_MS, undefined, { signal });
      }
      return wanted;
    } finally {
      leave();
    }
  }

  couldEverTake(bytes: number): boolean {
    return this.#bytes + bytes <= mostPerRequest();
  }

  giveBack(bytes: number): void {
    if (this.#hasEnded) return;
    this.#bytes -= bytes;
    this.#buffers.held -= bytes;
  }

  giveBackAll(): void {
    this.giveBack(this.#bytes);
    this.#buffers.reservations.delete(this);
  }

  readonly end = (): void => {
    this.giveBackAll();
    this.#hasEnded = true;
    this.#onEnd();
  };
}
