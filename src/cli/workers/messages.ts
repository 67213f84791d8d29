import type { Config } from "../../config/schema.ts";
import type { StoreCall, StoreEvent } from "../../store/primary-store.ts";
import type { Overview } from "../../telemetry/admission-overview.ts";
import type { Snapshot } from "../../telemetry/combined-metrics.ts";
import type { DecisionGroup } from "../../telemetry/recent-decisions.ts";

/** What the primary can ask of a worker that has started. */
export interface Answers {
  metrics: Snapshot;
  decisions: DecisionGroup[];
  overview: Overview;
  reconfigure: undefined;
}

export type Question =
  { type: "metrics" } | { type: "decisions" } | { type: "overview" } | { type: "reconfigure"; config: Config };

export type ToWorker =
  | { type: "start"; config: Config; replica: string }
  | StoreEvent
  | { type: "question"; id: number; question: Question }
  | { type: "end-keep-alive" }
  | { type: "close" };

export type ToPrimary =
  /** A message that is sent to a worker before this one is lost. */
  | { type: "loaded" }
  | StoreCall
  | { type: "listening"; url: string }
  | { type: "cannot-listen"; reason: string }
  | { type: "answer"; id: number; answer: Answers[keyof Answers] };
