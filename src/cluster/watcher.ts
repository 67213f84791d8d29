import type { Logger } from "pino";
import type { ClusterFacts } from "../search/context.ts";
import { type Engine, engineLabel, UNKNOWN_ENGINE } from "../search/engine.ts";
import { asObject } from "../search/json.ts";
import { SECOND } from "../search/units.ts";
import { QUESTIONS, type Question } from "./questions.ts";
import { failureCode, type Upstream } from "./upstream.ts";

const LOOK_EVERY = 15 * SECOND;
const RETRY_AFTER = 2 * SECOND;
const PATIENCE = 5 * SECOND;

interface WatcherOptions {
  upstream: Upstream;
  /** Given, it is taken as true and the cluster is not asked. */
  engine: Engine | undefined;
  authorization: string | undefined;
  log: Logger;
}

/** Keeps the cluster's facts fresh. What the cluster stops telling stays as it was last told. */
export class ClusterWatcher {
  /** Replaced when a fact changes, and never changed in place. */
  facts: ClusterFacts;
  /** Whether the first look has ended, in success or not. */
  hasLooked = false;
  readonly firstLook: Promise<void>;
  readonly #options: WatcherOptions;
  #lastReport = "";
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(options: WatcherOptions) {
    this.#options = options;
    this.facts = { engine: options.engine ?? UNKNOWN_ENGINE };
    this.firstLook = this.#look();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #look(): Promise<void> {
    const questions = QUESTIONS.filter(({ about }) => about !== "engine" || !this.#options.engine);
    const answers = await Promise.all(questions.map((question) => this.#ask(question)));
    if (this.#stopped) return;
    const facts: ClusterFacts = Object.assign({}, this.facts, ...answers.map(({ learnt }) => learnt));
    const failures = answers.flatMap(({ failure }) => failure ?? []);
    const summary = { ...facts, engine: engineLabel(facts.engine) };
    const report = JSON.stringify([summary, failures]);
    if (report !== this.#lastReport) {
      this.#lastReport = report;
      this.facts = facts;
      if (failures.length === 0) this.#options.log.info(summary, "read the cluster's version and limits");
      else this.#options.log.warn({ ...summary, failures }, "could not read all of the cluster's version and limits");
    }
    this.hasLooked = true;
    // A refusal will not end soon, and each one is a line in the cluster's audit log.
    const isDown = answers.some(({ status }) => status === undefined || status >= 500);
    this.#timer = setTimeout(() => void this.#look(), isDown ? RETRY_AFTER : LOOK_EVERY).unref();
  }

  async #ask({ path, read }: Question): Promise<{ status?: number; learnt?: Partial<ClusterFacts>; failure?: string }> {
    const { upstream, authorization } = this.#options;
    const failed = (why: string): string => `GET ${path.split("?")[0]}: ${why}`;
    try {
      const { statusCode: status, body } = await upstream.next().request({
        method: "GET",
        path,
        headers: { accept: "application/json", authorization },
        signal: AbortSignal.timeout(PATIENCE),
      });
      const text = await body.text();
      if (status !== 200) return { status, failure: failed(`status ${status}`) };
      const learnt = read(asObject(JSON.parse(text)));
      return learnt ? { status, learnt } : { status, failure: failed("the reply does not tell") };
    } catch (error) {
      return { failure: failed(failureCode(error as Error)) };
    }
  }
}
