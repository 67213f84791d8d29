import type { Logger } from "pino";
import type { Config } from "../../config/schema.ts";
import type { Cluster } from "../../search/context.ts";
import { type Engine, engineLabel, UNKNOWN_ENGINE } from "../../search/engine.ts";
import { SECOND } from "../../search/units.ts";
import type { Upstream } from "../nodes/upstream.ts";
import { CatalogWatcher } from "./catalog-watcher.ts";
import { type Answer, failureOf, lookUp } from "./look-up.ts";
import { QUESTIONS, type Question } from "./questions.ts";

const LOOK_EVERY = 15 * SECOND;
const RETRY_AFTER = 2 * SECOND;

interface WatcherOptions {
  upstream: Upstream;
  config(): Config;
  /** Given, it is taken as true and the cluster is not asked. */
  engine: Engine | undefined;
  authorization: string | undefined;
  log: Logger;
}

/** Keeps the cluster's facts fresh. What the cluster stops telling stays as it was last told. */
export class ClusterWatcher {
  /** Replaced when a fact changes, and never changed in place. */
  facts: Cluster;
  /** Whether the first look has ended, in success or not. */
  hasLooked = false;
  readonly firstLook: Promise<void>;
  readonly indices: CatalogWatcher;
  readonly #options: WatcherOptions;
  #lastReport = "";
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(options: WatcherOptions) {
    this.#options = options;
    this.facts = { engine: options.engine ?? UNKNOWN_ENGINE };
    this.indices = new CatalogWatcher({
      config: options.config,
      engine: () => this.facts.engine,
      lookUp: (path) => this.#lookUp(path),
      onChange: (catalog) => {
        this.facts = { ...this.facts, catalog };
      },
      log: options.log,
    });
    this.firstLook = this.#look();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
    this.indices.stop();
  }

  async #look(): Promise<void> {
    const questions = QUESTIONS.filter(({ about }) => about !== "engine" || !this.#options.engine);
    const answers = await Promise.all(questions.map((question) => this.#ask(question)));
    if (this.#stopped) return;
    const facts: Cluster = Object.assign({}, this.facts, ...answers.map(({ learnt }) => learnt));
    const failures = answers.flatMap(({ failure }) => failure ?? []);
    const { catalog: _, ...limits } = facts;
    const summary = { ...limits, engine: engineLabel(facts.engine) };
    const isNewEngine = !this.hasLooked || summary.engine !== engineLabel(this.facts.engine);
    const report = JSON.stringify([summary, failures]);
    if (report !== this.#lastReport) {
      this.#lastReport = report;
      this.facts = facts;
      if (failures.length === 0) this.#options.log.info(summary, "read the cluster's version and limits");
      else this.#options.log.warn({ ...summary, failures }, "could not read all of the cluster's version and limits");
    }
    if (isNewEngine) await this.indices.refresh();
    if (this.#stopped) return;
    this.hasLooked = true;
    // A refusal will not end soon, and each one is a line in the cluster's audit log.
    const isDown = answers.some(({ status }) => status === undefined || status >= 500);
    this.#timer = setTimeout(() => void this.#look(), isDown ? RETRY_AFTER : LOOK_EVERY).unref();
  }

  async #ask({ path, read }: Question): Promise<{ status?: number; learnt?: Partial<Cluster>; failure?: string }> {
    const { reply, ...answer } = await this.#lookUp(path);
    if (!reply) return answer;
    const learnt = read(reply);
    return learnt ? { ...answer, learnt } : { ...answer, failure: failureOf(path, "the reply does not tell") };
  }

  #lookUp(path: string): Promise<Answer> {
    return lookUp(this.#options.upstream, this.#options.authorization, path);
  }
}
