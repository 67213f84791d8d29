import { sourceOf } from "../estimate/tree/reader.ts";
import type { Aggregation } from "../estimate/tree/tree.ts";
import { asObject, type JsonObject } from "../search/json.ts";
import type { Span } from "../search/spans.ts";
import { child, readCount, readExtreme } from "./probe.ts";

/** Where the values come from that decide an aggregation's cost. Empty where no such count helps. */
export function sourcesOf({ shape, params }: Aggregation): JsonObject[] {
  let sources: JsonObject[] = [];
  if (shape.kind === "sized") sources = shape.sources ?? [];
  if (shape.kind === "metric" && shape.sketch?.grows) sources = [sourceOf(params)];
  if (shape.kind === "histogram") sources = [shape.source];
  // `format` reads a `missing` date.
  return sources.map((source) => (source.missing === undefined ? source : { ...source, format: params.format }));
}

/** An automatic histogram, whose buckets follow from the span of its values. */
export const followsTime = ({ shape }: Aggregation): boolean => shape.kind === "sized" && shape.losers === "merged";

export interface Precision {
  threshold: number;
  /** Over three standard errors of HyperLogLog++ at this threshold. */
  error: number;
}

export const FINE: Precision = { threshold: 40_000, error: 0.01 };
export const USUAL: Precision = { threshold: 3000, error: 0.03 };
export const COARSE: Precision = { threshold: 100, error: 0.15 };

export const distinctOf = ({ format, ...source }: JsonObject, { threshold }: Precision): JsonObject => ({
  cardinality: { ...source, precision_threshold: threshold },
});

export const valueCountOf = (source: JsonObject): JsonObject => ({ value_count: source });

export const readValue = (holder: JsonObject, name: string): number => readCount(child(holder, name).value);

/** A few dozen values are counted exactly at any precision. */
const EXACT_BELOW = 64;

export function readDistinct(
  holder: JsonObject,
  name: string,
  { error }: Precision,
): { atLeast: number; atMost: number } {
  const count = readValue(holder, name);
  const margin = count < EXACT_BELOW ? 0 : Math.ceil(count * error);
  return { atLeast: count - margin, atMost: count + margin };
}

export const spanOf = (source: JsonObject, prefix: string): JsonObject => ({
  [`${prefix}min`]: { min: source },
  [`${prefix}max`]: { max: source },
});

export function readSpan(holder: JsonObject, prefix: string, slack: number): Span {
  return {
    min: readExtreme(asObject(holder[`${prefix}min`]), Infinity) - slack,
    max: readExtreme(asObject(holder[`${prefix}max`]), -Infinity) + slack,
  };
}
