import { Counter, Gauge, type Registry } from "prom-client";
import { SECOND } from "../search/units.ts";
import { FastHistogram } from "./fast-histogram.ts";

const RESULTS = ["admitted", "busy", "left"] as const;
const WAIT_BOUNDS = [0.01, 0.1, 0.5, 1, 2.5, 5, 10, 30, 60];

type Claims = readonly { weight: number }[];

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
      "How long heavy searches waited for a turn.",
      WAIT_BOUNDS,
    );
    for (const result of RESULTS) this.#results.inc({ result }, 0);
  }

  watch(turns: { running: Claims; waiting: Claims }): void {
    new Gauge({
      name: "bucketguard_heavy_searches",
      help: "Heavy searches that are running, and that are waiting for a turn.",
      labelNames: ["state"],
      registers: [this.#registry],
      collect() {
        for (const state of ["running", "waiting"] as const) {
          this.set(
            { state },
            turns[state].reduce((sum, { weight }) => sum + weight, 0),
          );
        }
      },
    });
  }

  ended(result: (typeof RESULTS)[number], waitedMs: number): void {
    this.#results.inc({ result });
    this.#waits.observe(waitedMs / SECOND);
  }
}
