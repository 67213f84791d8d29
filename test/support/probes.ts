import { DAY } from "../../src/search/units.ts";
import { NOW } from "./searches.ts";

const DATA = { documents: 1000, distinct: 5, values: undefined, min: NOW - 30 * DAY, max: NOW };

/** What a cluster would answer to a probe, if every field had the same made-up counts. */
export function replyTo(body, given = {}) {
  const { documents, distinct, values = documents, min, max } = { ...DATA, ...given };
  const resultsOf = (aggs = {}) =>
    Object.fromEntries(
      Object.entries(aggs).map(([name, { aggs: below, ...own }]) => {
        const [[type, { size }]] = Object.entries(own);
        const value = { cardinality: distinct, value_count: values, min, max }[type];
        if (value !== undefined) return [name, { value }];
        if (type === "missing" || type === "filter")
          return [name, { doc_count: type === "filter" ? documents : 0, ...resultsOf(below) }];
        return [name, { buckets: Array(Math.min(size ?? 0, distinct)).fill(resultsOf(below)) }];
      }),
    );
  return {
    took: 1,
    timed_out: false,
    _shards: { total: 1, successful: 1, failed: 0 },
    hits: { total: { value: documents }, hits: [{ _index: "logs-1" }] },
    aggregations: resultsOf(body.aggs),
  };
}

/** Runs a decision to its end on such a cluster. `change` may spoil each reply. */
export function answered(steps, data = {}, change = (reply, _probe) => reply) {
  const probes = [];
  let step = steps.next();
  while (!step.done) {
    probes.push(...step.value);
    const readings = step.value.map((probe) => {
      try {
        return probe.read(change(replyTo(probe.body, data), probe));
      } catch {
        return undefined;
      }
    });
    step = steps.next(readings);
  }
  return { result: step.value, probes };
}
