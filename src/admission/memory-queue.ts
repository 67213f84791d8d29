import { SECOND } from "../search/units.ts";
import { FairQueue, type Queued } from "./fair-queue.ts";

export interface Reservation {
  /** The search has ended, and only its answer is left. */
  shrinkTo(bytes: number): void;
  end(): void;
}

interface Claim extends Queued {
  bytes: number;
}

type Waiting = Claim & { start(reservation: Reservation): void };

/** Lets only as many searches run as there is memory for, in the same rotation as turns. */
export class MemoryQueue {
  readonly #total: () => number;
  readonly #longestDrain: number;
  readonly #queue = new FairQueue<Waiting>();
  readonly #holders = new Set<Claim & { isRunning: boolean }>();
  #draining: NodeJS.Timeout | undefined;

  /** `longestDrain` is how long a search waits for finished answers to be read. Their callers may never do that. */
  constructor(total: () => number, longestDrain = 3 * SECOND) {
    this.#longestDrain = longestDrain;
    this.#total = total;
  }

  /** Fails with the signal's reason. */
  reserve(claim: Claim, signal: AbortSignal): Promise<Reservation> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const onAbort = (): void => {
        this.#queue.delete(waiting);
        reject(signal.reason);
        this.#advance();
      };
      const start = (reservation: Reservation): void => {
        signal.removeEventListener("abort", onAbort);
        resolve(reservation);
      };
      const waiting = { ...claim, bytes: Math.min(claim.bytes, this.#total()), start };
      signal.addEventListener("abort", onAbort, { once: true });
      this.#queue.add(waiting);
      this.#advance();
    });
  }

  #advance(hasDrained = false): void {
    // An account's further searches leave half to the others.
    const isEligible = ({ account, bytes }: Claim): boolean => {
      const own = this.#bytesOf((holder) => holder.isRunning && holder.account === account);
      return own === 0 || own + bytes <= this.#total() / 2;
    };
    for (let next = this.#queue.next(isEligible); next; next = this.#queue.next(isEligible)) {
      const [running, all] = [this.#bytesOf(({ isRunning }) => isRunning), this.#bytesOf(() => true)];
      if ((hasDrained ? running : all) + next.bytes <= this.#total()) this.#start(next);
      else {
        if (running + next.bytes <= this.#total())
          this.#draining ??= setTimeout(() => this.#stopDraining(), this.#longestDrain).unref();
        return;
      }
    }
  }

  #stopDraining(): void {
    this.#draining = undefined;
    this.#advance(true);
  }

  #start(waiting: Waiting): void {
    const { account, viewer, bytes } = waiting;
    const holder = { account, viewer, bytes, isRunning: true };
    clearTimeout(this.#draining);
    this.#draining = undefined;
    this.#holders.add(holder);
    this.#queue.served(waiting);
    this.#queue.delete(waiting);
    waiting.start({
      shrinkTo: (left) => {
        Object.assign(holder, { bytes: left, isRunning: false });
        this.#queue.sendBack(holder);
        this.#advance();
      },
      end: () => {
        if (!this.#holders.delete(holder)) return;
        if (holder.isRunning) this.#queue.sendBack(holder);
        this.#advance();
      },
    });
  }

  #bytesOf(counts: (holder: Claim & { isRunning: boolean }) => boolean): number {
    return [...this.#holders].reduce((sum, holder) => sum + (counts(holder) ? holder.bytes : 0), 0);
  }
}
