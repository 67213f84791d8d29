import { randomBytes } from "node:crypto";
import { z } from "zod";
import type { Team } from "../config/schema.ts";
import { groupsOf } from "../search/lists.ts";
import { DAY } from "../search/units.ts";
import type { Store } from "../store/store.ts";
import type { StoreHealth } from "../store/store-health.ts";
import { namesOfSender, type Sender } from "./names.ts";
import { type CallerNames, type PastSearch, pastSearchSchema } from "./views.ts";

const TABLE = "history";
const KEPT_FOR = DAY;
const [MOST_PER_PROCESS, MOST_PROCESSES, MOST_SHOWN] = [300, 30, 500];

const listSchema = z.array(pastSearchSchema);

export type Details = Omit<PastSearch, keyof CallerNames>;

/** Keeps the recent searches that were slow, waited or were changed. A flood pushes out only its own user's. */
export class RecentSearches {
  readonly #store: Store;
  readonly #health: StoreHealth;
  readonly #teams: () => readonly Team[];
  /** This starts with the time, so that the lists of the oldest processes can be told and dropped. */
  readonly #id = `${Date.now()}-${randomBytes(4).toString("hex")}`;
  /** These are described only when they are next needed, as most of a flood's are pushed out before that. */
  readonly #fresh = new Map<string, { sender: Sender; describe(): Details }[]>();
  #freshCount = 0;
  #searches: PastSearch[] = [];
  #isPublished = true;

  constructor(store: Store, health: StoreHealth, teams: () => readonly Team[]) {
    [this.#store, this.#health, this.#teams] = [store, health, teams];
  }

  add({ account, headers, address, known, viewerName }: Sender & { account: string }, describe: () => Details): void {
    const own = this.#fresh.get(account) ?? [];
    this.#fresh.set(account, own);
    if (own.push({ sender: { headers, address, known, viewerName }, describe }) > MOST_PER_PROCESS / 3) own.shift();
    else if (++this.#freshCount > MOST_PER_PROCESS) this.#settle();
  }

  async flush(): Promise<void> {
    this.#settle();
    if (this.#health.isFailing) this.#isPublished = this.#searches.length === 0;
    if (this.#isPublished || this.#health.isFailing) return;
    this.#isPublished = true;
    const written = await this.#health.attempt(
      this.#store.write(TABLE, this.#id, JSON.stringify(this.#searches), { ttl: KEPT_FOR }),
    );
    this.#isPublished &&= written !== undefined;
  }

  async list(user: string | undefined): Promise<PastSearch[]> {
    const lists = await this.#listsOfOthers();
    this.#settle();
    const all = [...this.#searches, ...lists.flatMap((text) => this.#health.read(listSchema, text) ?? [])];
    const wanted = all.filter(
      (search) => (user === undefined || search.user === user) && Date.now() - search.at < KEPT_FOR,
    );
    return fairShare(wanted, MOST_SHOWN);
  }

  /** Each restart adds a list, so a process drops the oldest when it starts. */
  async dropOldLists(): Promise<void> {
    const table = (await this.#health.attempt(this.#store.list(TABLE)))?.result;
    for (const id of [...(table?.entries.keys() ?? [])].sort().slice(0, -MOST_PROCESSES))
      await this.#health.attempt(this.#store.write(TABLE, id, undefined, { ttl: KEPT_FOR }));
  }

  async #listsOfOthers(): Promise<string[]> {
    const table = this.#health.isFailing ? undefined : (await this.#health.attempt(this.#store.list(TABLE)))?.result;
    return [...(table?.entries ?? [])].flatMap(([id, text]) => (id === this.#id ? [] : text));
  }

  #settle(): void {
    if (this.#fresh.size === 0) return;
    const fresh = [...this.#fresh.values()].flat().map(({ sender, describe }) => {
      const { configuredTeam: _, ...names } = namesOfSender(sender, this.#teams());
      return { ...names, ...describe() };
    });
    this.#fresh.clear();
    [this.#searches, this.#freshCount, this.#isPublished] = [
      fairShare([...this.#searches, ...fresh], MOST_PER_PROCESS),
      0,
      false,
    ];
  }
}

/** Gives the latest first. Where there are too many, every user keeps its latest before any keeps a second. */
function fairShare(searches: readonly PastSearch[], count: number): PastSearch[] {
  const latestFirst = (a: PastSearch, b: PastSearch): number => b.at - a.at;
  const byUser = groupsOf(searches.toSorted(latestFirst), ({ user }) => user);
  const ranked = [...byUser.values()].flatMap((own) => own.map((search, rank) => ({ search, rank })));
  const kept = ranked.sort((a, b) => a.rank - b.rank).slice(0, count);
  return kept.map(({ search }) => search).sort(latestFirst);
}
