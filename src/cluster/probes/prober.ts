import { setMaxListeners } from "node:events";
import type { Measuring } from "../../measure/probe.ts";
import { type Probe, UnusableReply } from "../../measure/probe.ts";
import { GuardError } from "../../search/errors.ts";
import { parseDocument } from "../../search/json.ts";
import type { Policy } from "../../search/policy.ts";
import { SECOND } from "../../search/units.ts";
import { Flights } from "./flights.ts";
import type { Identity } from "./identity.ts";
import { ProbeCache } from "./probe-cache.ts";
import { keyOf, type ProbeKey } from "./probe-key.ts";
import { Refusal, sendProbe } from "./send-probe.ts";
import { Slots } from "./slots.ts";
import { failureCode, type Upstream } from "../nodes/upstream.ts";

const PROBES_PER_REQUEST = 8;
const PROBES_PER_PROCESS = 32;
const REPLY_CACHE_BYTES = 32 * 2 ** 20;
const FAILURE_CACHE_BYTES = 2 ** 20;
const STALE_TTLS = 10;
const REMEMBER_FAILURE_FOR = 30 * SECOND;

/**
 * Makes the measurements that one search asks for, and gives its result. `first` is a step already taken.
 * Fails with a `Refusal` where the cluster refuses the caller.
 */
export type Measure = <Result>(
  steps: Measuring<Result>,
  settings: Policy["measure"],
  first?: IteratorResult<Probe[], Result>,
) => Promise<Result>;

/** `stale`: it failed, and an old reply stood in. `abandoned`: nobody waits for it any more. */
export const PROBE_RESULTS = ["measured", "cached", "stale", "failed", "refused", "abandoned"] as const;

export interface ProbeOutcome {
  result: (typeof PROBE_RESULTS)[number];
  /** Why it failed. It quotes nothing from the caller or the cluster. */
  reason?: string;
}

interface ProbeLog {
  probeEnded(targets: readonly string[], outcome: ProbeOutcome, durationMs: number): void;
}

/** What the probes of one search have in common. */
interface Errand {
  identity: Identity;
  slots: Slots;
  settings: Policy["measure"];
  signal: AbortSignal;
}

const TIMED_OUT = new UnusableReply("no answer within measure.timeout");
const ABANDONED = new Error("nobody waits for the measurement");

/** Sends probes as their callers, and remembers the replies. */
export class Measurer {
  readonly #upstream: Upstream;
  readonly #log: ProbeLog;
  readonly #replies = new ProbeCache(REPLY_CACHE_BYTES);
  readonly #failures = new ProbeCache(FAILURE_CACHE_BYTES);
  readonly #flights = new Flights<string>();
  readonly #slots = new Slots(PROBES_PER_PROCESS);

  constructor(upstream: Upstream, log: ProbeLog) {
    this.#upstream = upstream;
    this.#log = log;
  }

  /** For the searches of one request. Once `callerLeft` is aborted, they all fail. */
  forRequest(identity: Identity, callerLeft?: AbortSignal): Measure {
    const slots = new Slots(PROBES_PER_REQUEST);
    const searches = new Set<AbortController>();
    let ending: Error | undefined;
    const endAll = (reason: Error): void => {
      ending ??= reason;
      for (const search of searches) search.abort(ABANDONED);
    };
    if (callerLeft?.aborted) endAll(ABANDONED);
    callerLeft?.addEventListener("abort", () => endAll(ABANDONED), { once: true });

    return async (steps, settings, first = steps.next()) => {
      const search = new AbortController();
      const errand = { identity, slots, settings, signal: search.signal };
      setMaxListeners(0, search.signal);
      searches.add(search);
      const timer = setTimeout(() => search.abort(TIMED_OUT), settings.timeout);
      try {
        let step = first;
        while (!step.done && !ending) {
          const learnt = await Promise.all(step.value.map((probe) => this.#measure(probe, errand)));
          if (!ending) step = steps.next(learnt.every(Boolean));
        }
        if (!step.done) throw ending;
        return step.value;
      } catch (error) {
        // Each further try with bad credentials would count toward locking the account.
        if (error instanceof Refusal && error.status === 401) endAll(error);
        throw error;
      } finally {
        clearTimeout(timer);
        searches.delete(search);
        search.abort(ABANDONED);
      }
    };
  }

  async #measure(probe: Probe, errand: Errand): Promise<boolean> {
    const { identity, slots, settings, signal } = errand;
    const startedAt = Date.now();
    const key = keyOf(identity.key, probe, startedAt);
    const recall = (): "cached" | undefined => (this.#recall(probe, key, settings.ttl) ? "cached" : undefined);
    let outcome: ProbeOutcome = { result: "refused" };
    try {
      // An equal probe may be answered while this one waits for its turn.
      outcome = {
        result: recall() ?? (await slots.run(signal, async () => recall() ?? this.#ask(probe, key, errand))),
      };
    } catch (error) {
      if (error instanceof Refusal) throw error;
      if (error === ABANDONED) outcome = { result: "abandoned" };
      else {
        const result = this.#recall(probe, key, STALE_TTLS * settings.ttl) ? "stale" : "failed";
        outcome = { result, reason: reasonOf(error) };
      }
    } finally {
      this.#log.probeEnded(probe.targets, outcome, Date.now() - startedAt);
    }
    return outcome.result !== "failed" && outcome.result !== "abandoned";
  }

  #recall(probe: Probe, key: ProbeKey, reach: number): boolean {
    const recalled = this.#replies.recall(key, reach, Date.now());
    try {
      if (recalled) probe.learn(parseDocument(recalled.text).body, recalled.drift);
      return recalled !== undefined;
    } catch {
      // Another search, with the same probe, needed less of this reply.
      return false;
    }
  }

  async #ask(probe: Probe, key: ProbeKey, { identity, settings, signal }: Errand): Promise<"measured"> {
    const askedAt = Date.now();
    const failure = this.#failures.recall(key, Math.min(settings.ttl, REMEMBER_FAILURE_FOR), askedAt);
    if (failure) throw new UnusableReply(failure.text);

    let sentAt = Infinity;
    const send = (lastLeft: AbortSignal): Promise<string> =>
      this.#slots.run(lastLeft, () => {
        sentAt = Date.now();
        return sendProbe(this.#upstream, probe, identity, lastLeft);
      });
    try {
      const text = await this.#flights.join(key.hash + key.windows.map(({ from, to }) => [from, to]), signal, send);
      probe.learn(parseDocument(text).body, 0);
      this.#replies.keep(key, text, askedAt);
      return "measured";
    } catch (error) {
      // A quick failure is cheap to try again, and a probe that started late has not had its chance.
      const wasCostly = Date.now() - sentAt >= settings.timeout / 2;
      if (wasCostly && error !== ABANDONED && !(error instanceof Refusal)) {
        this.#failures.keep(key, reasonOf(error), Date.now());
      }
      throw error;
    }
  }
}

function reasonOf(error: unknown): string {
  if (error instanceof UnusableReply) return error.message;
  return error instanceof GuardError ? "the answer cannot be read as JSON" : failureCode(error as Error);
}
