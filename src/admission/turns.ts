import { SECOND } from "../search/units.ts";

/**
 * A search that runs longer stops holding its place, so it cannot keep every other heavy one waiting. The turns that
 * start beside it last twice as long, and so on, or on a slow cluster all the heavy searches would end up running.
 */
export const LONGEST_TURN = 15 * SECOND;
const MOST_DOUBLINGS = 4;
const MOST_DEBTORS = 10_000;

export interface Claim<Label> {
  caller: string;
  /** How many heavy searches it holds. */
  weight: number;
  label: Label;
}

export interface Turn {
  /** How many of its searches may run at once. */
  readonly places: number;
  readonly weight: number;
  /** May be called more than once. */
  end(): void;
}

/** A claim has waited for as long as it may. */
export class Busy extends Error {}

interface Waiting<Label> extends Claim<Label> {
  start(turn: Turn): void;
}

/** Lets a few claims run at once, and takes the waiting callers in rotation. */
export class Turns<Label> {
  readonly #limit: () => number;
  /** In the order of their next turns. None is empty. */
  readonly #lines = new Map<string, Set<Waiting<Label>>>();
  readonly #running = new Set<Claim<Label>>();
  /** The rounds that a caller sits out, for the searches that its last claim held beyond one. */
  readonly #debts = new Map<string, number>();
  #taken = 0;
  #overdue = 0;
  /** When a light search last came. Heavy ones leave more threads free for a while after it. */
  lightAt = -Infinity;

  constructor(limit: () => number) {
    this.#limit = limit;
  }

  get running(): Claim<Label>[] {
    return [...this.#running];
  }

  /** How many searches run, those that are past their turn included. */
  get inUse(): number {
    return this.#taken + this.#overdue;
  }

  get waiting(): Claim<Label>[] {
    return [...this.#lines.values()].flatMap((line) => [...line]);
  }

  /** Fails with the signal's reason, or with `Busy` after `patience` milliseconds. */
  take(claim: Claim<Label>, signal: AbortSignal, patience: number | null): Promise<Turn> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const stopWaiting = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", onAbort);
        const line = this.#lines.get(claim.caller);
        if (line?.delete(waiting) && line.size === 0) this.#lines.delete(claim.caller);
      };
      const giveUp = (reason: unknown): void => {
        stopWaiting();
        reject(reason);
      };
      const onAbort = (): void => giveUp(signal.reason);
      const waiting: Waiting<Label> = {
        ...claim,
        start(turn) {
          stopWaiting();
          resolve(turn);
        },
      };
      const timer = patience === null ? undefined : setTimeout(() => giveUp(new Busy()), patience);
      signal.addEventListener("abort", onAbort);
      this.#lines.set(claim.caller, (this.#lines.get(claim.caller) ?? new Set()).add(waiting));
      this.advance();
    });
  }

  /** Starts what there is room for. Call it when the limit has risen. */
  advance(): void {
    while (this.#taken < this.#limit()) {
      const [[next] = []] = this.#lines.values();
      if (!next) break;
      const debt = this.#lines.size > 1 ? (this.#debts.get(next.caller) ?? 0) : 0;
      this.#toBack(next.caller);
      if (debt > 0) this.#debts.set(next.caller, debt - 1);
      else next.start(this.#begin(next));
    }
    if (this.#running.size === 0 || this.#debts.size > MOST_DEBTORS) this.#debts.clear();
  }

  #begin({ caller, weight, label }: Claim<Label>): Turn {
    const claim = { caller, weight, label };
    const places = Math.min(weight, Math.ceil(this.#limit() - this.#taken));
    let isOverdue = false;
    const vacate = (): void => {
      this.#taken -= places;
      // Whoever came while it ran goes before its caller's next.
      this.#toBack(caller);
    };
    const lapse = (): void => {
      isOverdue = true;
      this.#overdue += places;
      vacate();
      this.advance();
    };
    const end = (): void => {
      if (!this.#running.delete(claim)) return;
      clearTimeout(timer);
      if (isOverdue) this.#overdue -= places;
      else vacate();
      this.advance();
    };
    const doublings = Math.min(MOST_DOUBLINGS, Math.floor(this.#overdue / this.#limit()));
    const timer = setTimeout(lapse, LONGEST_TURN * 2 ** doublings).unref();
    this.#taken += places;
    this.#running.add(claim);
    if (weight > 1) this.#debts.set(caller, weight - 1);
    else this.#debts.delete(caller);
    return { places, weight, end };
  }

  #toBack(caller: string): void {
    const line = this.#lines.get(caller);
    if (line && this.#lines.delete(caller)) this.#lines.set(caller, line);
  }
}
