import { differences } from "../estimate/differences.ts";
import { hasBuckets, type Shape } from "../estimate/shapes.ts";
import type { Aggregation } from "../estimate/tree.ts";
import { asObject, type JsonObject } from "../search/json.ts";
import { COARSE, distinctOf, sourcesOf, spanOf, valueCountOf } from "./sources.ts";

/** The aggregations that a measurement runs, each in the shape that it runs in. Their children are only counted. */
export type Plan = ReadonlyMap<Aggregation, Shape>;

export const leadsToBuckets = (node: Aggregation): boolean =>
  hasBuckets(node.shape) || node.children.some(leadsToBuckets);

/** No aggregation of the caller's needs such a name, and it may hold no bracket or `>`. */
export const counterPrefix = (position: number): string => `bucketguard ${position} `;

/** The `aggs` that run the plan's part of `nodes`, and count each one's keys beside it. */
export function writePlan(nodes: readonly Aggregation[], plan: Plan, orderedBy: readonly string[] = []): JsonObject {
  const aggs: JsonObject = Object.create(null);
  nodes.forEach((node, position) => {
    const shape = plan.get(node);
    if (node.parent) Object.assign(aggs, countersOf(node, counterPrefix(position)));
    if (shape) {
      const inner = writePlan(node.children, plan, shape.kind === "sized" ? shape.orderedBy : []);
      aggs[node.name] = {
        [node.type]: paramsOf(node, shape),
        aggs: orderedBy.includes(node.name) ? { ...metricsOf(node), ...inner } : inner,
      };
    } else if (orderedBy.includes(node.name)) {
      aggs[node.name] = withoutBuckets(node);
    }
  });
  return aggs;
}

function countersOf(node: Aggregation, prefix: string): JsonObject {
  const sources = sourcesOf(node);
  if (node.shape.kind === "histogram") {
    const [source = {}] = sources;
    return { ...spanOf(source, prefix), [`${prefix}values`]: valueCountOf(source) };
  }
  if (node.shape.kind !== "sized") return {};
  return Object.fromEntries(sources.map((source, part) => [`${prefix}${part}`, distinctOf(source, COARSE)]));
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

function paramsOf({ params, asked }: Aggregation, shape: Shape): JsonObject {
  const written = { ...params };
  for (const { path, value } of differences(params, asked, shape)) written[path.join()] = value;
  // The gaps hold nothing to count, and their number follows from the ends.
  return shape.kind === "histogram"
    ? { ...written, min_doc_count: 1, extended_bounds: undefined, keyed: undefined }
    : written;
}

/** The buckets of one aggregation in a reply. A single bucket is its own. */
export function bucketsOf({ shape }: Aggregation, result: JsonObject): JsonObject[] {
  const { buckets } = result;
  if (shape.kind !== "sized" && result.doc_count !== undefined) return [result];
  return (Array.isArray(buckets) ? buckets : Object.values(asObject(buckets))).map(asObject);
}
