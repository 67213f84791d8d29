import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import type { Config } from "../../config/schema.ts";
import type { Cluster, SearchNode } from "../../search/context.ts";
import { type Engine, engineLabel, UNKNOWN_ENGINE } from "../../search/engine.ts";
import { SECOND } from "../../search/units.ts";
import type { Upstream } from "../nodes/upstream.ts";
import { CatalogWatcher } from "./catalog-watcher.ts";
import { failureOf, NO_ENGINE } from "./causes.ts";
import { type Answer, lookUp } from "./look-up.ts";
import { OwnLogin } from "./own-login.ts";
import { Placements } from "./placements.ts";
import { PRIVILEGE_CHECKS } from "./privilege-checks.ts";
import { clusterIdIn, QUESTIONS, type Question } from "./questions.ts";
import { POOL_REPORT_PATH, type PoolReport, readPoolReport } from "./search-pool.ts";
import { type Fact, type Gap, problemsOf } from "./status.ts";

const LOOK_EVERY = 15 * SECOND;
const RETRY_AFTER = 2 * SECOND;
/** How engines answer for a feature that they lack or have switched off. */
const NOT_OFFERED = [400, 404, 405, 410, 500];

interface WatcherOptions {
  upstream: Upstream;
  config(): Config;
  /** Given, it is taken as true and the cluster is not asked. */
  engine: Engine | undefined;
  authorization: string | undefined;
  log: Logger;
}

interface Reading extends Omit<Answer, "reply"> {
  about: Fact;
  learnt?: Partial<Cluster>;
}

/** Keeps the cluster's facts fresh. What the cluster stops telling stays as it was last told. */
export class ClusterWatcher {
  /** Replaced when a fact changes, and never changed in place. */
  facts: Cluster;
  /** Whether the first look has ended, in success or not. */
  hasLooked = false;
  readonly firstLook: Promise<void>;
  readonly indices: CatalogWatcher;
  readonly placements: Placements;
  /** Undefined without `upstream.auth`. */
  readonly login: OwnLogin | undefined;
  readonly #options: WatcherOptions;
  readonly #lookUp: (path: string) => Promise<Answer>;
  #ownGaps: Gap[] = [];
  #checksPrivileges: boolean;
  #lastSummary: string;
  #reportedCauses: string[] = [];
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(options: WatcherOptions) {
    this.#options = options;
    this.facts = { engine: options.engine ?? UNKNOWN_ENGINE };
    this.#lastSummary = JSON.stringify(summaryOf(this.facts));
    const send = (path: string) => lookUp(options.upstream, options.authorization, path);
    const login = options.authorization === undefined ? undefined : new OwnLogin(send);
    this.login = login;
    this.#lookUp = login ? (path) => login.lookUp(path) : send;
    this.placements = new Placements(this.#lookUp, () => this.facts);
    this.#checksPrivileges = login !== undefined;
    this.indices = new CatalogWatcher({
      config: options.config,
      engine: () => this.facts.engine,
      lookUp: this.#lookUp,
      onChange: (catalog) => {
        this.facts = { ...this.facts, catalog };
      },
      onRefreshed: () => this.#report(),
      log: options.log,
    });
    this.firstLook = this.#look();
  }

  get gaps(): Gap[] {
    const gaps = [...this.#ownGaps, ...this.indices.failures.map((cause): Gap => ({ fact: "indices", cause }))];
    // How such a server answers the other questions is beside the point.
    const isNoEngine = gaps.some(({ fact, cause }) => fact === "engine" && cause === NO_ENGINE);
    return isNoEngine ? gaps.map(({ fact }) => ({ fact, cause: NO_ENGINE })) : gaps;
  }

  /** Undefined where the cluster does not tell. It is not asked while it is known to refuse. */
  async readPoolReport(known: readonly SearchNode[] | undefined): Promise<PoolReport | undefined> {
    if (!this.facts.searchNodes || this.#ownGaps.some(({ fact }) => fact === "breaker")) return undefined;
    const { reply } = await this.#lookUp(POOL_REPORT_PATH);
    return reply && readPoolReport(reply, known);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
    this.indices.stop();
  }

  async #look(): Promise<void> {
    const questions = QUESTIONS.filter(({ about }) => about !== "engine" || !this.#options.engine);
    const answers = await Promise.all(questions.map((question) => this.#ask(question)));
    const id = this.facts.id ?? (await this.#askForId());
    if (this.#stopped) return;
    const earlier = this.facts;
    const facts: Cluster = Object.assign({}, earlier, ...answers.map(({ learnt }) => learnt));
    if (id) facts.id ??= id;
    if (!isDeepStrictEqual(facts, earlier)) this.facts = facts;
    const product = answers.find((answer) => answer.product)?.product ?? facts.engine.name;
    const isAnswering = answers.some(({ status }) => status !== undefined);
    const gaps = answers.flatMap(({ about, failure }) => (failure ? [{ fact: about, cause: failure }] : []));
    this.#ownGaps = [...gaps, ...(isAnswering ? await this.#checkPrivileges(product) : [])];
    const isNewEngine = !this.hasLooked || engineLabel(facts.engine) !== engineLabel(earlier.engine);
    if (isNewEngine) await this.indices.refresh();
    if (this.#stopped) return;
    this.#report();
    this.hasLooked = true;
    // A refusal will not end soon, and each one is a line in the cluster's audit log.
    const isDown = answers.some(({ status }) => status === undefined || status >= 500);
    this.#timer = setTimeout(() => void this.#look(), isDown ? RETRY_AFTER : LOOK_EVERY).unref();
  }

  /** With `upstream.engine`, the cluster is asked for nothing but its id, and only where a store needs that. */
  async #askForId(): Promise<string | undefined> {
    if (!this.#options.engine || !this.#options.config().store) return undefined;
    return clusterIdIn((await this.#lookUp("/")).reply ?? {});
  }

  async #ask({ about, path, read }: Question): Promise<Reading> {
    const { reply, ...answer } = await this.#lookUp(path);
    if (!reply) return { about, ...answer };
    const learnt = read(reply);
    if (learnt) return { about, ...answer, learnt };
    return { about, ...answer, failure: about === "engine" ? NO_ENGINE : failureOf(path, "the reply does not tell") };
  }

  async #checkPrivileges(product: Engine["name"]): Promise<Gap[]> {
    const check = PRIVILEGE_CHECKS[product];
    if (!check || !this.#checksPrivileges) return [];
    const answer = await this.#lookUp(check.path);
    if (NOT_OFFERED.includes(answer.status ?? 0)) this.#checksPrivileges = false;
    const gap = check.gap(answer);
    return gap ? [gap] : [];
  }

  /** Logs each cause once, for as long as it lasts. */
  #report(): void {
    const { log } = this.#options;
    const problems = problemsOf(this.gaps, this.facts);
    for (const { cause, costs } of problems) if (!this.#reportedCauses.includes(cause)) log.warn({ costs }, cause);
    const hasRecovered = problems.length === 0 && this.#reportedCauses.length > 0;
    this.#reportedCauses = problems.map(({ cause }) => cause);
    const summary = summaryOf(this.facts);
    if (!hasRecovered && JSON.stringify(summary) === this.#lastSummary) return;
    this.#lastSummary = JSON.stringify(summary);
    log.info(summary, "read the cluster's version and limits");
  }
}

const summaryOf = ({ engine, maxBuckets, requestBreakerBytes }: Cluster) => ({
  engine: engineLabel(engine),
  maxBuckets,
  requestBreakerBytes,
});
