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
    { retryAfter: 1 },
  );

/** A caller's other requests may hold this many times what a new one leaves free, so some is always left for others. */
const CALLER_OVER_FREE = 2;

/** What one caller's requests hold. Small ones are counted apart, so that its large ones cannot starve them. */
interface Holding {
  small: number;
  large: number;
  leases: number;
}

/** The memory that all requests together may hold. */
export class Buffers {
  held = 0;
  readonly #holdings = new Map<string, Holding>();

  /** The lease ends with the response, however that ends. */
  lease(response: ServerResponse, account: string): Lease {
    const holding = this.#holdings.get(account) ?? { small: 0, large: 0, leases: 0 };
    if (holding.leases++ === 0) this.#holdings.set(account, holding);
    const lease: Lease = new Lease(this, holding, () => {
      response.off("close", lease.end);
      if (--holding.leases === 0) this.#holdings.delete(account);
    });
    if (response.destroyed) lease.end();
    else response.on("close", lease.end);
    return lease;
  }
}

export class Lease {
  hasRunOut = false;
  readonly #buffers: Buffers;
  readonly #holding: Holding;
  readonly #onEnd: () => void;
  #bytes = 0;
  #hasEnded = false;

  constructor(buffers: Buffers, holding: Holding, onEnd: () => void) {
    this.#buffers = buffers;
    this.#holding = holding;
    this.#onEnd = onEnd;
  }

  /** Only a small lease may draw on the reserve, so huge or stalled bodies cannot starve ordinary searches. */
  take(bytes: number): boolean {
    const size = sizeOf(this.#bytes + bytes);
    const free = (size === "large" ? mostPerRequest() : LIMITS.bufferedBytes) - this.#buffers.held - bytes;
    const others = this.#holding[size] - (sizeOf(this.#bytes) === size ? this.#bytes : 0);
    const isFull = this.#hasEnded || free < 0 || others > CALLER_OVER_FREE * free;
    this.hasRunOut ||= isFull;
    if (isFull) return false;
    if (size === "large") beforeAllocating(bytes);
    this.#add(bytes);
    return true;
  }

  couldEverTake(bytes: number): boolean {
    return this.#bytes + bytes <= mostPerRequest();
  }

  giveBack(bytes: number): void {
    if (!this.#hasEnded) this.#add(-bytes);
  }

  giveBackAll(): void {
    this.giveBack(this.#bytes);
  }

  readonly end = (): void => {
    if (this.#hasEnded) return;
    this.giveBackAll();
    this.#hasEnded = true;
    this.#onEnd();
  };

  #add(bytes: number): void {
    this.#holding[sizeOf(this.#bytes)] -= this.#bytes;
    this.#bytes += bytes;
    this.#holding[sizeOf(this.#bytes)] += this.#bytes;
    this.#buffers.held += bytes;
  }
}

const sizeOf = (bytes: number): "small" | "large" => (bytes > LIMITS.smallSearchBytes ? "large" : "small");
