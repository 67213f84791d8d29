import type { Histogram, Registry } from "prom-client";

/** A histogram without labels, for what every search passes through: prom-client's own allocates on each value. */
export class FastHistogram {
  readonly type = "histogram";
  readonly aggregator = "sum";
  readonly name: string;
  readonly help: string;
  readonly #bounds: readonly number[];
  readonly #counts: Float64Array;
  #sum = 0;

  constructor(registry: Registry, name: string, help: string, bounds: readonly number[]) {
    this.name = name;
    this.help = help;
    this.#bounds = [...bounds, Infinity];
    this.#counts = new Float64Array(this.#bounds.length);
    // A registry asks only for `get`, but its types admit only its own classes.
    registry.registerMetric(this as unknown as Histogram);
  }

  observe(value: number): void {
    let at = 0;
    while (value > (this.#bounds[at] as number)) at++;
    (this.#counts[at] as number)++;
    this.#sum += value;
  }

  get(): object {
    const { name, help, type, aggregator } = this;
    let count = 0;
    const values = this.#bounds.map((bound, at) => {
      count += this.#counts[at] as number;
      return { metricName: `${name}_bucket`, labels: { le: bound === Infinity ? "+Inf" : bound }, value: count };
    });
    const totals = [
      { metricName: `${name}_sum`, labels: {}, value: this.#sum },
      { metricName: `${name}_count`, labels: {}, value: count },
    ];
    return { name, help, type, aggregator, values: [...values, ...totals] };
  }
}
