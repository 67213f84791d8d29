import { AggregatorRegistry, type Registry } from "prom-client";

export type Snapshot = Awaited<ReturnType<Registry["getMetricsAsJSON"]>>;

/** Adds up the metrics of several processes. No total ever falls, which Prometheus would read as a restart from 0. */
export class CombinedMetrics<Source> {
  readonly #latest = new Map<Source, Snapshot>();
  readonly #retired: Snapshot = [];

  update(source: Source, snapshot: Snapshot): void {
    this.#latest.set(source, snapshot);
  }

  /** Keeps what it had counted, and drops its gauges. */
  retire(source: Source): void {
    const totals = this.#latest.get(source)?.filter(({ type }) => String(type) !== "gauge") ?? [];
    this.#latest.delete(source);
    this.#retired.push(...totals);
  }

  with(own: Snapshot): Registry {
    return AggregatorRegistry.aggregate([own, ...this.#latest.values(), this.#retired]);
  }
}
