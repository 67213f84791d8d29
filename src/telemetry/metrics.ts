import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import { FACTS, type Gap } from "../cluster/facts/status.ts";
import type { ClusterNode } from "../cluster/nodes/cluster-node.ts";
import { PROBE_RESULTS, type ProbeOutcome } from "../cluster/probes/prober.ts";
import type { Action } from "../search/policy.ts";
import { SECOND } from "../search/units.ts";
import { AdmissionMetrics } from "./admission-metrics.ts";
import { FastHistogram } from "./fast-histogram.ts";
import { TeamMetrics } from "./team-metrics.ts";

const NO_RULE = "none";
const COST_BOUNDS = [10, 100, 1e3, 1e4, 65_536, 1e6, 1e7, 1e8];
/** Past the last bound. One unbounded estimate would swamp the sum for good. */
const HIGHEST_COST = 1e9;
const PIECE_BOUNDS = [4, 8, 16, 32, 64, 128, 512];
const DURATION_BOUNDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10];
/** Gauges that are named like counters, which promtool refuses. Each is the sum of another that stays. */
const MISNAMED = ["nodejs_active_handles_total", "nodejs_active_requests_total", "nodejs_active_resources_total"];

/** The names are permanent: see docs/reference/monitoring.md. Label values come from the code or the configuration alone. */
export class Metrics {
  readonly registry = new Registry();
  readonly admission = new AdmissionMetrics(this.registry);
  readonly teams = new TeamMetrics(this.registry);
  /** By policy, since the last scrape. A labelled increment hashes its labels, which a passing search is spared. */
  readonly #passes = new Map<string, number>();

  readonly #decisions: Counter<"action" | "rule" | "policy"> = new Counter({
    name: "bucketguard_decisions_total",
    help: "Searches judged. Each item of an _msearch counts once.",
    labelNames: ["action", "rule", "policy"],
    registers: [this.registry],
    collect: () => {
      for (const [policy, count] of this.#passes) this.#decisions.inc({ action: "pass", rule: NO_RULE, policy }, count);
      this.#passes.clear();
    },
  });

  readonly #costs = new FastHistogram(
    this.registry,
    "bucketguard_estimated_cost",
    "The most buckets that a search could build, as it was sent.",
    COST_BOUNDS,
  );

  readonly #durations = new FastHistogram(
    this.registry,
    "bucketguard_inspection_duration_seconds",
    "Time from having a request's body to having judged it, measurements included.",
    DURATION_BOUNDS,
  );

  readonly #measurements = new Counter({
    name: "bucketguard_measurements_total",
    help: "Measurements that searches needed, by how they ended.",
    labelNames: ["result"],
    registers: [this.registry],
  });

  readonly #trials = new Counter({
    name: "bucketguard_trials_total",
    help: "Searches whose reply showed whether they were within the budget.",
    labelNames: ["result"],
    registers: [this.registry],
  });

  readonly #pieces = new FastHistogram(
    this.registry,
    "bucketguard_split_pieces",
    "How many searches made each answer that was joined from pieces.",
    PIECE_BOUNDS,
  );

  readonly #upstreamErrors = new Counter({
    name: "bucketguard_upstream_errors_total",
    help: "Requests that the cluster did not answer, or not to the end.",
    registers: [this.registry],
  });

  readonly #reloads = new Counter({
    name: "bucketguard_config_reloads_total",
    help: "Attempts to reload the configuration.",
    labelNames: ["result"],
    registers: [this.registry],
  });

  readonly #lastReload = new Gauge({
    name: "bucketguard_config_last_reload_successful",
    help: "0 while the configuration file is refused and an older one is in force.",
    aggregator: "min",
    registers: [this.registry],
  });

  constructor(upstream: { nodes: readonly Pick<ClusterNode, "url" | "failure">[] }) {
    new Gauge({
      name: "bucketguard_upstream_node_up",
      help: "0 while a node cannot be connected to, or fails the reads that check it.",
      labelNames: ["node"],
      aggregator: "min",
      registers: [this.registry],
      collect() {
        for (const { url, failure } of upstream.nodes) this.set({ node: url }, failure ? 0 : 1);
      },
    });
    // Prometheus sees no increase in a series that is born at 1.
    for (const result of PROBE_RESULTS) this.#measurements.inc({ result }, 0);
    for (const result of ["success", "failure"]) this.#reloads.inc({ result }, 0);
    for (const result of ["held", "over"]) this.#trials.inc({ result }, 0);
    this.#lastReload.set(1);
  }

  watchCluster(cluster: { gaps: readonly Gap[] }): void {
    new Gauge({
      name: "bucketguard_cluster_fact_missing",
      help: "1 while the cluster does not tell the guard this, as for want of a privilege.",
      labelNames: ["fact"],
      aggregator: "max",
      registers: [this.registry],
      collect() {
        for (const fact of FACTS) this.set({ fact }, cluster.gaps.some((gap) => gap.fact === fact) ? 1 : 0);
      },
    });
  }

  watchStore(store: { problem: string | undefined }): void {
    new Gauge({
      name: "bucketguard_store_failing",
      help: "1 while the store cannot be reached, refuses the guard, or holds what the guard cannot read.",
      aggregator: "max",
      registers: [this.registry],
      collect() {
        this.set(store.problem ? 1 : 0);
      },
    });
  }

  /** Adds Node's own metrics, whose observers run for as long as the process does. */
  watchProcess(): void {
    collectDefaultMetrics({ register: this.registry });
    for (const name of MISNAMED) this.registry.removeSingleMetric(name);
  }

  passed(policy: string): void {
    this.#passes.set(policy, (this.#passes.get(policy) ?? 0) + 1);
  }

  decided(action: Action, rule: string | undefined, policy: string): void {
    this.#decisions.inc({ action, rule: rule ?? NO_RULE, policy });
  }

  estimated(cost: number): void {
    this.#costs.observe(Math.min(cost, HIGHEST_COST));
  }

  /** `startedAt` is from `performance.now()`. */
  inspected(startedAt: number): void {
    this.#durations.observe((performance.now() - startedAt) / SECOND);
  }

  measured(result: ProbeOutcome["result"]): void {
    this.#measurements.inc({ result });
  }

  tried(result: "held" | "over"): void {
    this.#trials.inc({ result });
  }

  split(pieces: number): void {
    this.#pieces.observe(pieces);
  }

  unanswered(): void {
    this.#upstreamErrors.inc();
  }

  configLoaded(succeeded: boolean): void {
    this.#reloads.inc({ result: succeeded ? "success" : "failure" });
    this.#lastReload.set(succeeded ? 1 : 0);
  }
}
