import { GuardError } from "../search/errors.ts";
import { MINUTE, SECOND } from "../search/units.ts";
import type { Execution } from "./execution.ts";

/** A caller may pause for this long, or take this long in all, while another search waits for its reply's memory. */
const [LONGEST_PAUSE, LONGEST_READ] = [5 * SECOND, MINUTE];

const UNREAD = new Error("the reply was left unread while another search needed its memory");

const ownRepliesUnread = (): GuardError =>
  new GuardError(
    "busy",
    "Your earlier replies are unread, and hold all the memory that one caller may. Read them first.",
    {
      retryAfter: LONGEST_PAUSE / SECOND,
    },
  );

/** Makes a reply that nobody reads the problem of its own caller. Nothing happens while no search waits for memory. */
export class UnreadReplies {
  readonly #progress = new WeakMap<Execution, { since: number; at: number; bytes: number }>();

  /** `holders` are the records that hold memory. */
  review(holders: readonly Execution[], waiting: readonly Execution[], now: number): void {
    const stalled = holders.filter(
      (holder) => holder.state === "replying" && holder.recipient?.headersSent && this.#hasStalled(holder, now),
    );
    for (const holder of stalled) {
      for (const waiter of waiting) {
        const { waitReason: reason } = waiter;
        const isOwn = waiter.owner?.user === holder.owner?.user;
        if (reason === "ownMemory" && isOwn) waiter.cancel(ownRepliesUnread());
        else if ((reason === "nodeHeap" || reason === "guardMemory") && holder.memory[reason] > 0)
          holder.cancel(UNREAD);
      }
    }
  }

  #hasStalled(holder: Execution, now: number): boolean {
    const bytes = holder.recipient?.socket?.bytesWritten ?? 0;
    const known = this.#progress.get(holder) ?? { since: now, at: now, bytes };
    const progress = known.bytes === bytes ? known : { ...known, at: now, bytes };
    this.#progress.set(holder, progress);
    return now - progress.at >= LONGEST_PAUSE || now - progress.since >= LONGEST_READ;
  }
}
