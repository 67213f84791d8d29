import { Counter, Gauge, type Registry } from "prom-client";
import type { Scheduler } from "../execution/scheduler.ts";
import { sumOf } from "../search/lists.ts";
import { SECOND } from "../search/units.ts";
import { roomOf, rowsOf } from "./admission-overview.ts";
import { FastHistogram } from "./fast-histogram.ts";

const RESULTS = ["admitted", "busy", "left"] as const;
const WAIT_BOUNDS = [0.01, 0.1, 0.5, 1, 2.5, 5, 10, 30, 60];

export class AdmissionMetrics {
  readonly #registry: Registry;
  readonly #results: Counter<"result">;
  readonly #waits: FastHistogram;

  constructor(registry: Registry) {
    this.#registry = registry;
    this.#results = new Counter({
      name: "bucketguard_admissions_total",
      help: "Waits for a turn, by how they ended.",
      labelNames: ["result"],
      registers: [registry],
    });
    this.#waits = new FastHistogram(
      registry,
      "bucketguard_admission_wait_seconds",
      "How long searches waited for a turn.",
      WAIT_BOUNDS,
    );
    for (const result of RESULTS) this.#results.inc({ result }, 0);
  }

  watch(scheduler: Scheduler): void {
    new Gauge({
      name: "bucketguard_heavy_searches",
      help: "Searches that hold room, and that are waiting for a turn.",
      labelNames: ["state"],
      registers: [this.#registry],
      collect() {
        const rows = rowsOf(scheduler);
        for (const state of ["running", "waiting"] as const)
          this.set(
            { state },
            sumOf(rows, (row) => row[state]),
          );
      },
    });
    new Gauge({
      name: "bucketguard_search_threads",
      help: "The data nodes' search threads: in total, in reserve for quick searches, and busy when last needed.",
      labelNames: ["state"],
      aggregator: "max",
      registers: [this.#registry],
      collect() {
        const { threads = 0, reserve = 0, busy = 0 } = roomOf(scheduler) ?? {};
        for (const [state, count] of Object.entries({ total: threads, reserve, busy })) this.set({ state }, count);
      },
    });
    new Gauge({
      name: "bucketguard_heavy_search_threads",
      help: "The search threads that were given to the heavy searches that are running.",
      registers: [this.#registry],
      collect() {
        this.set(sumOf(rowsOf(scheduler), ({ threads }) => threads));
      },
    });
  }

  ended(result: (typeof RESULTS)[number], waitedMs: number): void {
    this.#results.inc({ result });
    this.#waits.observe(waitedMs / SECOND);
  }
}
