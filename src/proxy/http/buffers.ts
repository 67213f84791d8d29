import type { ServerResponse } from "node:http";
import { GuardError } from "../../search/errors.ts";
import { LIMITS } from "../../search/limits.ts";
import { formatBytes } from "../../search/units.ts";
import { beforeAllocating } from "./garbage.ts";

/** What a `Buffer` costs besides its bytes. A sender chooses how many chunks it makes. */
export const CHUNK_OVERHEAD = 256;

export const mostPerRequest = (): number => LIMITS.bufferedBytes - LIMITS.reservedBytes;

export const buffersFull = (what: string): GuardError =>
  new GuardError(
    "buffers-full",
    `The guard holds ${formatBytes(LIMITS.bufferedBytes)} over all requests, and has no room for ${what}.`,
  );

/** The memory that all requests together may hold. */
export class Buffers {
  held = 0;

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
    const isLarge = this.#bytes + bytes > LIMITS.smallSearchBytes;
    const reserved = isLarge ? LIMITS.reservedBytes : 0;
    const isFull = this.#hasEnded || this.#buffers.held + bytes > LIMITS.bufferedBytes - reserved;
    this.hasRunOut ||= isFull;
    if (isFull) return false;
    if (isLarge) beforeAllocating(bytes);
    this.#bytes += bytes;
    this.#buffers.held += bytes;
    return true;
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
  }

  readonly end = (): void => {
    this.giveBackAll();
    this.#hasEnded = true;
    this.#onEnd();
  };
}
