import { sourceOf } from "../estimate/tree/reader.ts";
import { changesDocuments } from "../estimate/tree/shapes.ts";
import { type Aggregation, lineage } from "../estimate/tree/tree.ts";
import { asList, asObject, asString, type JsonObject } from "../search/json.ts";
import { toNumber } from "../search/numbers.ts";
import { isRuntimeField, type Search } from "../search/search.ts";
import type { Span } from "../search/spans.ts";
import { readCount, UnusableReply } from "./probe.ts";

/** Where the values come from that decide an aggregation's cost. Empty where no such count helps. */
export function sourcesOf({ shape, params }: Aggregation): JsonObject[] {
  let sources: JsonObject[] = [];
  if (shape.kind === "sized") sources = shape.sources ?? [];
  if (shape.kind === "metric" && shape.sketch?.type === "digest") sources = [sourceOf(params)];
  if (shape.kind === "histogram") sources = [shape.source];
  // `format` reads a `missing` date.
  return sources.map((source) => (source.missing === undefined ? source : { ...source, format: params.format }));
}

/** The field, where the index itself knows all of the aggregation's values without reading a document. */
export function indexedField(node: Aggregation, search: Search): string | undefined {
  const [{ field, script, missing } = {}, another] = sourcesOf(node);
  const isNested = lineage(node).some(({ type, shape }) => changesDocuments(shape) && type !== "global");
  const name = asString(field);
  const isComputed = script !== undefined || missing !== undefined || isRuntimeField(search, name);
  return another || isNested || isComputed ? undefined : name;
}

export interface Precision {
  threshold: number;
  /** Over three standard errors of HyperLogLog++ at this threshold. */
  error: number;
  /** Fewer values than this are counted exactly. */
  exactBelow: number;
}

export const FINE: Precision = { threshold: 40_000, error: 0.01, exactBelow: 1000 };
export const USUAL: Precision = { threshold: 3000, error: 0.03, exactBelow: 1000 };
export const COARSE: Precision = { threshold: 100, error: 0.15, exactBelow: 64 };

export const distinctOf = ({ format, ...source }: JsonObject, { threshold }: Precision): JsonObject => ({
  cardinality: { ...source, precision_threshold: threshold },
});

export const readValue = (holder: JsonObject, name: string): number => readCount(asObject(holder[name]).value);

export function readDistinct(holder: JsonObject, name: string, precision: Precision): Span {
  const count = readValue(holder, name);
  const margin = count < precision.exactBelow ? 0 : Math.ceil(count * precision.error);
  return { min: count - margin, max: count + margin };
}

export const spanOf = (source: JsonObject, prefix: string): JsonObject => ({
  [`${prefix}min`]: { min: source },
  [`${prefix}max`]: { max: source },
});

/** Over no documents both ends are null. */
export function readSpan(holder: JsonObject, prefix: string): Span {
  const read = (end: string, ofNothing: number): number => {
    const { value } = asObject(holder[prefix + end]);
    const extreme = value === null ? ofNothing : toNumber(value);
    if (extreme === undefined) throw new UnusableReply("the answer lacks a minimum or a maximum");
    return extreme;
  };
  return { min: read("min", Infinity), max: read("max", -Infinity) };
}

export function bucketsIn(holder: JsonObject | undefined, name: string): JsonObject[] {
  const buckets = holder ? asObject(holder[name]).buckets : [];
  if (buckets === undefined) throw new UnusableReply("the answer lacks buckets");
  return asList(buckets).map(asObject);
}

/** The parameters of a histogram that lists only the buckets which hold a document, in their order. */
export const sparseParamsOf = ({ params }: Aggregation): JsonObject => ({
  ...params,
  min_doc_count: 1,
  extended_bounds: undefined,
  keyed: undefined,
  order: undefined,
});
