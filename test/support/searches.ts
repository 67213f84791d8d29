import { parseConfig } from "../../src/config/load.ts";
import { policyFor } from "../../src/config/policies.ts";
import { decide, worstCaseOf } from "../../src/decide/decide.ts";
import { unanswered } from "../../src/measure/probe.ts";
import { parseEngine, UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { parseDocument } from "../../src/search/json.ts";

export const NOW = Date.parse("2026-01-15T12:00:00Z");
export const MAX_INT = 2 ** 31 - 1;

/** Nests each aggregation in the one before it, under the names a, b, c and so on. */
export function nest(...levels) {
  const nestFrom = (depth) => ({
    [String.fromCharCode(97 + depth)]: { ...levels[depth], ...(levels[depth + 1] && { aggs: nestFrom(depth + 1) }) },
  });
  return nestFrom(0);
}

export const terms = (field, size?, more = {}) => ({ terms: { field, size, ...more } });
export const every = (interval, more = {}) => ({
  date_histogram: { field: "@timestamp", fixed_interval: interval, ...more },
});
export const between = (gte, lte, more = {}) => ({ range: { "@timestamp": { gte, lte, ...more } } });
export const lastDays = (days, end = NOW) => between(end - days * 86_400_000, end, { format: "epoch_millis" });

export function situation(body, options = {}) {
  const {
    defaults = {},
    policies = [],
    engine = "elasticsearch@8.19",
    targets = ["logs"],
    params = {},
    kind = "search",
    ...facts
  } = options;
  const text = typeof body === "string" ? body : JSON.stringify(body);
  const search = { kind, targets, params: new Map(Object.entries(params)), text, body: parseDocument(text).body };
  const cluster = { engine: parseEngine(engine) ?? UNKNOWN_ENGINE, ...facts };
  const policy = policyFor(
    parseConfig({ defaults, policies }),
    { targets, params: search.params, headers: {} },
    cluster,
  );
  return { search, context: { policy, cluster, now: NOW } };
}

/** The worst case, as there is no cluster to ask. */
export function judge(body, options = {}) {
  const { search, context } = situation(body, options);
  return worstCaseOf(unanswered(decide(search, context)));
}
