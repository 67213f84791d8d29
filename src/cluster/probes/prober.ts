import { setMaxListeners } from "node:events";
import type { Probing } from "../../measure/probe.ts";
import { type Probe, UnusableReply } from "../../measure/probe.ts";
import { GuardError } from "../../search/errors.ts";
import { parseDocument } from "../../search/json.ts";
import type { Policy } from "../../search/policy.ts";
import { SECOND } from "../../search/units.ts";
import { failureCode, type Upstream } from "../nodes/upstream.ts";
import { Flights } from "./flights.ts";
import type { Identity } from "./identity.ts";
import { ProbeCache } from "./probe-cache.ts";
import { keyOf, type ProbeKey } from "./probe-key.ts";
import { Refusal, sendProbe } from "./send-probe.ts";
import { Slots } from "./slots.ts";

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
export type SendProbes = <Result>(
  steps: Probing<Result>,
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
export class Prober {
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
  forRequest(identity: Identity, callerLeft?: AbortSignal): SendProbes {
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
          const readings = await Promise.all(step.value.map((probe) => this.#measure(probe, errand)));
          if (!ending) step = steps.next(readings);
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

  async #measure(probe: Probe, errand: Errand): Promise<unknown> {
    const { identity, slots, settings, signal } = errand;
    const startedAt = Date.now();
    const key = keyOf(identity.key, probe, startedAt);
    let outcome: ProbeOutcome = { result: "refused" };
    try {
      const recall = (): unknown => this.#recall(probe, key, settings.ttl);
      let result: ProbeOutcome["result"] = "cached";
      const askAnew = (): Promise<unknown> => {
        result = "measured";
        return this.#ask(probe, key, errand);
      };
      // An equal probe may be answered while this one waits for its turn.
      const reading = recall() ?? (await slots.run(signal, async () => recall() ?? askAnew()));
      outcome = { result };
      return reading;
    } catch (error) {
      if (error instanceof Refusal) throw error;
      const stale = error === ABANDONED ? undefined : this.#recall(probe, key, STALE_TTLS * settings.ttl);
      outcome =
        error === ABANDONED ? { result: "abandoned" } : { result: stale ? "stale" : "failed", reason: reasonOf(error) };
      return stale;
    } finally {
      this.#log.probeEnded(probe.targets, outcome, Date.now() - startedAt);
    }
  }

  #recall(probe: Probe, key: ProbeKey, reach: number): unknown {
    const recalled = this.#replies.recall(key, reach, Date.now());
    try {
      return recalled && probe.read(parseDocument(recalled.text).body, recalled.drift);
    } catch {
      // Another search, with the same probe, needed less of this reply.
      return undefined;
    }
  }

  async #ask(probe: Probe, key: ProbeKey, { identity, settings, signal }: Errand): Promise<unknown> {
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
      const reading = probe.read(parseDocument(text).body, 0);
      this.#replies.keep(key, text, askedAt);
      return reading;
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
