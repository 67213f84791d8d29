import type { Logger } from "pino";
import { failureCode } from "../cluster/nodes/upstream.ts";
import type { ProbeOutcome } from "../cluster/probes/prober.ts";
import { indicesOf } from "./decision-record.ts";
import type { Metrics } from "./metrics.ts";
import { Repeats } from "./repeats.ts";

/** Hears how calls to the cluster ended. One that struggles fails them all, so each reason gets a line now and then. */
export class UpstreamLog {
  readonly #log: Logger;
  readonly #metrics: Metrics;
  readonly #repeats = new Repeats();

  constructor(log: Logger, metrics: Metrics) {
    this.#log = log;
    this.#metrics = metrics;
  }

  probeEnded(targets: readonly string[], { result, reason }: ProbeOutcome, durationMs: number): void {
    this.#metrics.measured(result);
    if (reason === undefined) return;
    const suppressed = this.#repeats.admit(`probe ${reason}`);
    if (suppressed === undefined) return;
    this.#log.warn({ indices: indicesOf(targets), reason, result, durationMs, suppressed }, "a measurement failed");
  }

  unanswered(error: Error): void {
    this.#metrics.unanswered();
    const code = failureCode(error);
    const suppressed = this.#repeats.admit(`request ${code}`);
    if (suppressed === undefined) return;
    this.#log.warn({ code, reason: error.message, suppressed }, "the cluster did not answer");
  }
}
