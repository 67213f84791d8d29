const MOST_DEBTORS = 10_000;

export interface Queued {
  account: string;
  /** One of those who share the account. The caller names it, so it counts only against the others in that account. */
  viewer: string;
}

/** Takes accounts in rotation, the viewers of each in rotation, and each viewer's entries in the order that they came. */
export class FairQueue<Entry extends Queued> {
  /** In the order of their next turns. None is empty. */
  readonly #accounts = new Map<string, Map<string, Set<Entry>>>();
  /** The rounds that an account sits out. */
  readonly #debts = new Map<string, number>();
  readonly #counts = new Map<string, number>();

  get isEmpty(): boolean {
    return this.#accounts.size === 0;
  }

  get all(): Entry[] {
    return [...this.#accounts.values()].flatMap((viewers) => [...viewers.values()].flatMap((entries) => [...entries]));
  }

  countOf(account: string): number {
    return this.#counts.get(account) ?? 0;
  }

  add(entry: Entry): void {
    const { account, viewer } = entry;
    const viewers = this.#accounts.get(account) ?? new Map<string, Set<Entry>>();
    this.#accounts.set(account, viewers.set(viewer, (viewers.get(viewer) ?? new Set<Entry>()).add(entry)));
    this.#counts.set(account, this.countOf(account) + 1);
  }

  delete(entry: Entry): void {
    const { account, viewer } = entry;
    const viewers = this.#accounts.get(account);
    const entries = viewers?.get(viewer);
    if (!viewers || !entries?.delete(entry)) return;
    this.#counts.set(account, this.countOf(account) - 1);
    if (entries.size === 0) viewers.delete(viewer);
    if (viewers.size > 0) return;
    this.#accounts.delete(account);
    this.#counts.delete(account);
  }

  /** The entry whose turn it is, of those that `isEligible`. It stays in the queue. */
  next(isEligible: (entry: Entry) => boolean = () => true): Entry | undefined {
    let firstInDebt: Entry | undefined;
    for (const [account, viewers] of this.#accounts) {
      const [[entry] = []] = viewers.values();
      if (!entry || !isEligible(entry)) continue;
      if (!this.#debts.has(account)) return entry;
      firstInDebt ??= entry;
    }
    return firstInDebt;
  }

  /** It has had its turn. Its account sits out a round for each of `weight` beyond one. */
  served(entry: Queued, weight = 1): void {
    const accounts = this.#debts.size > 0 ? [...this.#accounts.keys()] : [];
    for (const skipped of accounts.slice(0, Math.max(0, accounts.indexOf(entry.account)))) {
      const debt = this.#debts.get(skipped);
      if (debt === undefined) continue;
      if (debt > 1) this.#debts.set(skipped, debt - 1);
      else this.#debts.delete(skipped);
      toBack(this.#accounts, skipped);
    }
    this.sendBack(entry);
    if (this.#debts.size > MOST_DEBTORS) this.#debts.clear();
    if (weight > 1) this.#debts.set(entry.account, weight - 1);
    else this.#debts.delete(entry.account);
  }

  /** For the end of a turn: whoever came while it ran goes before its caller's next. */
  sendBack({ account, viewer }: Queued): void {
    const viewers = this.#accounts.get(account);
    toBack(this.#accounts, account);
    if (viewers) toBack(viewers, viewer);
    if (this.isEmpty) this.#debts.clear();
  }
}

function toBack<Value>(map: Map<string, Value>, key: string): void {
  const value = map.get(key);
  if (value !== undefined && map.delete(key)) map.set(key, value);
}
