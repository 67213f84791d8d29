import { SECOND } from "../../search/units.ts";

const TICK = SECOND;
const QUIET_TICKS = 2;

/** The node answers this by itself, whatever the state of its shards and of the other nodes. */
const OWN_PAGE = "/";

/** Gives the reason why the node fails a read of that path, if it does. */
export type Check = (path: string) => Promise<Error | undefined>;

/**
 * Tells whether a node that takes connections is sick. A caller's 503 may be its search's own, and its wait may be a
 * reindex, so they only raise a doubt. A read of the guard's own settles it, and is repeated until the node passes.
 */
export class Health {
  readonly #check: Check;
  readonly #onVerdict: (sickness: Error | undefined) => void;
  /** The paths that the node has yet to answer. */
  readonly #doubts = new Set<string>();
  readonly #timer = setInterval(() => this.#tick(), TICK).unref();
  /** Since the first request that came after the node's last answer. */
  #quietTicks: number | undefined;
  /** A flood of errors brings one check forward in each tick, and no more. */
  #hasChecked = false;
  #isChecking = false;
  #isStopped = false;

  constructor(check: Check, onVerdict: (sickness: Error | undefined) => void) {
    this.#check = check;
    this.#onVerdict = onVerdict;
  }

  asked(): void {
    this.#quietTicks ??= 0;
  }

  answered(status: number): void {
    this.#quietTicks = undefined;
    if (status >= 500) this.doubt(OWN_PAGE);
  }

  doubt(path: string): void {
    this.#doubts.add(path);
    if (!this.#hasChecked) void this.#settle();
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#timer);
  }

  #tick(): void {
    this.#hasChecked = false;
    if (this.#quietTicks !== undefined && ++this.#quietTicks >= QUIET_TICKS) this.#doubts.add(OWN_PAGE);
    if (this.#doubts.size > 0) void this.#settle();
  }

  async #settle(): Promise<void> {
    if (this.#isChecking) return;
    this.#isChecking = this.#hasChecked = true;
    let sickness: Error | undefined;
    for (const path of this.#doubts) {
      sickness = await this.#check(path);
      if (sickness) break;
      this.#doubts.delete(path);
    }
    this.#isChecking = false;
    if (!this.#isStopped) this.#onVerdict(sickness);
  }
}
