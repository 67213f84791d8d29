import { differences } from "../estimate/tree/differences.ts";
import { hasBuckets, type Shape } from "../estimate/tree/shapes.ts";
import type { Aggregation } from "../estimate/tree/tree.ts";
import { asObject, type JsonObject } from "../search/json.ts";
import { OWN_NAME } from "./probe.ts";
import { COARSE, distinctOf, followsTime, sourcesOf, spanOf, valueCountOf } from "./sources.ts";

/** With `asTerms`, it runs as a plain `terms` of those parameters, to show keys that it would not return itself. */
export type Planned = Shape & { asTerms?: JsonObject };

/** The aggregations that a measurement runs, each in the shape that it runs in. Their children are only counted. */
export type Plan = ReadonlyMap<Aggregation, Planned>;

export const leadsToBuckets = (node: Aggregation): boolean =>
  hasBuckets(node.shape) || node.children.some(leadsToBuckets);

export const counterPrefix = (position: number): string => `${OWN_NAME}${position}_`;

/** The `aggs` that run the plan's part of `nodes`. With `counts`, each one's keys are counted beside it. */
export function writePlan(
  nodes: readonly Aggregation[],
  plan: Plan,
  counts = true,
  orderedBy: readonly string[] = [],
): JsonObject {
  const aggs: JsonObject = Object.create(null);
  nodes.forEach((node, position) => {
    const planned = plan.get(node);
    if (counts && node.parent) Object.assign(aggs, countersOf(node, counterPrefix(position)));
    if (planned) {
      const inner = writePlan(
        node.children,
        plan,
        counts,
        planned.kind === "sized" && !planned.asTerms ? planned.orderedBy : [],
      );
      aggs[node.name] = {
        ...(planned.asTerms ? { terms: planned.asTerms } : { [node.type]: paramsOf(node, planned) }),
        aggs: orderedBy.includes(node.name) ? { ...metricsOf(node), ...inner } : inner,
      };
    } else if (orderedBy.includes(node.name)) {
      aggs[node.name] = withoutBuckets(node);
    }
  });
  return aggs;
}

function countersOf(node: Aggregation, prefix: string): JsonObject {
  if (!hasBuckets(node.shape)) return {};
  const sources = sourcesOf(node);
  const [first = {}] = sources;
  const span = node.shape.kind === "histogram" || followsTime(node) ? spanOf(first, prefix) : {};
  if (node.shape.kind === "histogram") return { ...span, [`${prefix}values`]: valueCountOf(first) };
  return { ...span, ...Object.fromEntries(sources.map((source, part) => [prefix + part, distinctOf(source, COARSE)])) };
}

/** An order can reach a metric through single buckets, and through nothing else. */
const metricsOf = ({ children }: Aggregation): JsonObject =>
  Object.fromEntries(
    children
      .filter(({ shape }) => shape.kind === "metric" || shape.kind === "single")
      .map((node) => [node.name, withoutBuckets(node)]),
  );

const withoutBuckets = (node: Aggregation): JsonObject => ({
  [node.type]: node.params,
  aggs: node.shape.kind === "single" ? metricsOf(node) : undefined,
});

function paramsOf({ params, shape: asked }: Aggregation, planned: Planned): JsonObject {
  const written = { ...params };
  for (const { path, value } of differences(params, asked, planned)) written[path.join()] = value;
  // The gaps hold nothing to count, and their number follows from the ends.
  if (planned.kind === "histogram")
    return { ...written, min_doc_count: 1, extended_bounds: undefined, keyed: undefined };
  const isLowered = planned.kind === "sized" && asked.kind === "sized" && planned.minDocCount < asked.minDocCount;
  return isLowered ? { ...written, min_doc_count: planned.minDocCount } : written;
}

/** The buckets of one aggregation in a reply. A single bucket is its own. */
export function bucketsOf({ shape }: Aggregation, result: JsonObject): JsonObject[] {
  const { buckets } = result;
  if (shape.kind !== "sized" && result.doc_count !== undefined) return [result];
  return (Array.isArray(buckets) ? buckets : Object.values(asObject(buckets))).map(asObject);
}
