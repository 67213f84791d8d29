import { hash } from "node:crypto";
import { setMaxListeners } from "node:events";
import { LRUCache } from "lru-cache";
import { isPartial, type Probe, type Probing, UnusableReply } from "../../measure/probe.ts";
import { GuardError } from "../../search/errors.ts";
import { parseDocument } from "../../search/json.ts";
import type { Policy } from "../../search/policy.ts";
import type { Caller } from "../caller.ts";
import { failureCode } from "../nodes/upstream.ts";
import { Pacer } from "./pacer.ts";
import { PausableClock } from "./pausable-clock.ts";
import { Refusal } from "./refusal.ts";
import { type Ask, sendProbe } from "./send-probe.ts";
import { SingleFlight } from "./single-flight.ts";
import { Slots } from "./slots.ts";

const PROBES_PER_REQUEST = 8;
const CACHE_BYTES = 16 * 2 ** 20;
const STALE_TTLS = 10;

/** Waits until a probe may be sent, and then gives `send` the way to the cluster. */
export type ProbeGate = (probe: Probe, signal: AbortSignal, send: (ask: Ask) => Promise<string>) => Promise<string>;

/** Sends the probes that one search asks for, and gives its result. Fails with a `Refusal` of the caller. */
export type SendProbes = <Result>(steps: Probing<Result>, settings: Policy["measure"]) => Promise<Result>;

/** The same through a gate, which may fail it with `busy`. `first` is a step already taken. */
export type RequestProber = <Result>(
  steps: Probing<Result>,
  settings: Policy["measure"],
  gate: ProbeGate,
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
interface ProbeContext {
  caller: Caller;
  gate: ProbeGate;
  clock: PausableClock;
  slots: Slots;
  settings: Policy["measure"];
  signal: AbortSignal;
}

const TIMED_OUT = new UnusableReply("no answer within measure.timeout");
const ABANDONED = new Error("nobody waits for the measurement");

/** Sends probes as their callers, and keeps the replies that can serve again. */
export class Prober {
  readonly #log: ProbeLog;
  readonly #singleFlight = new SingleFlight<string>();
  /** The probes that wait for a turn. */
  readonly #waiting = new Map<string, Promise<unknown>>();
  /** As text, whose cost is known. Parsed, a reply takes several times as much. */
  readonly #replies = new LRUCache<string, { text: string; at: number }>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ text }) => 512 + 2 * text.length,
  });

  constructor(log: ProbeLog) {
    this.#log = log;
  }

  /** For the searches of one request. Once `callerLeft` is aborted, they all fail. */
  forRequest(caller: Caller, callerLeft?: AbortSignal, pacer = new Pacer()): RequestProber {
    const slots = new Slots(PROBES_PER_REQUEST);
    // A probe that waits for a turn has not failed, so that time does not count.
    const clock = new PausableClock();
    const searches = new Set<AbortController>();
    let ending: Error | undefined;
    const endAll = (reason: Error): void => {
      ending ??= reason;
      for (const search of searches) search.abort(ABANDONED);
    };
    if (callerLeft?.aborted) endAll(ABANDONED);
    callerLeft?.addEventListener("abort", () => endAll(ABANDONED), { once: true });

    return async (steps, settings, gate, first = steps.next()) => {
      const search = new AbortController();
      const context = { caller, gate, clock, slots, settings, signal: search.signal };
      setMaxListeners(0, search.signal);
      searches.add(search);
      const cancelTimeout = clock.after(settings.timeout, () => search.abort(TIMED_OUT));
      try {
        let step = first;
        while (!step.done && !ending) {
          const readings = await Promise.all(step.value.map((probe) => this.#read(probe, context)));
          while (pacer.mustYield) await pacer.yield();
          if (!ending) step = steps.next(readings);
        }
        if (!step.done) throw ending;
        return step.value;
      } catch (error) {
        // Each further try with bad credentials would count toward locking the account.
        if (error instanceof Refusal && error.status === 401) endAll(error);
        throw error;
      } finally {
        cancelTimeout();
        searches.delete(search);
        search.abort(ABANDONED);
      }
    };
  }

  async #read(probe: Probe, { caller, gate, clock, slots, settings, signal }: ProbeContext): Promise<unknown> {
    const startedAt = Date.now();
    const key = hash(
      "sha256",
      JSON.stringify([caller.key, probe.targets, probe.sameAs ?? [probe.params, probe.body]]),
      "base64",
    );
    const kept = (reach: number): string | undefined => {
      const reply = this.#replies.get(key);
      return reply && Math.abs(Date.now() - reply.at) < reach ? reply.text : undefined;
    };
    let outcome: ProbeOutcome = { result: "cached" };
    const send = (): Promise<string> => {
      outcome = { result: "measured" };
      const reply = this.#singleFlight.join(key, signal, (lastLeft) => this.#send(key, probe, gate, lastLeft));
      const waiting = this.#waiting.get(key);
      if (waiting) clock.pauseFor(Promise.race([waiting, reply]));
      return reply;
    };
    try {
      // An equal probe may be answered while this one waits for its slot.
      const reach = probe.weighsHits ? STALE_TTLS * settings.ttl : settings.ttl;
      const text = kept(reach) ?? (await slots.run(signal, async () => kept(reach) ?? send()));
      const reply = parseDocument(text).body;
      const reading = probe.read(reply);
      if (isPartial(reply)) outcome = { result: "failed", reason: "the answer is partial" };
      if (outcome.result === "measured" && (probe.isReusable || probe.sameAs))
        this.#replies.set(key, { text, at: startedAt });
      return reading;
    } catch (error) {
      outcome = { result: error instanceof Refusal ? "refused" : "abandoned" };
      if (error instanceof Refusal || (error instanceof GuardError && error.retryAfter)) throw error;
      if (error === ABANDONED) return undefined;
      const stale = kept(STALE_TTLS * settings.ttl);
      outcome = { result: stale ? "stale" : "failed", reason: reasonOf(error) };
      return stale === undefined ? undefined : probe.read(parseDocument(stale).body);
    } finally {
      this.#log.probeEnded(probe.targets, outcome, Date.now() - startedAt);
    }
  }

  #send(key: string, probe: Probe, gate: ProbeGate, signal: AbortSignal): Promise<string> {
    let endWait = (): void => {};
    const waiting = new Promise<void>((resolve) => {
      endWait = () => {
        if (this.#waiting.get(key) === waiting) this.#waiting.delete(key);
        resolve();
      };
    });
    this.#waiting.set(key, waiting);
    const send = (ask: Ask): Promise<string> => {
      endWait();
      return sendProbe(ask, probe, signal);
    };
    return gate(probe, signal, send).finally(endWait);
  }
}

function reasonOf(error: unknown): string {
  if (error instanceof UnusableReply) return error.message;
  return error instanceof GuardError ? "the answer cannot be read as JSON" : failureCode(error as Error);
}
