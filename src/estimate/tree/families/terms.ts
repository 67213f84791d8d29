import { asList, asObject, asString, type JsonObject } from "../../../search/json.ts";
import { MAX_INT, toInteger, toSize } from "../../../search/numbers.ts";
import { type Reader, sourceOf } from "../reader.ts";
import { type Sized, sized } from "../shapes.ts";

export const usualShardSize = (size: number): number => Math.min(MAX_INT, Math.floor(size * 1.5 + 10));
const sameAsSize = (size: number): number => size;

export const readSizes = (params: JsonObject, defaultSize: number): Pick<Sized, "size" | "shardSize"> => ({
  size: toSize(params.size) ?? defaultSize,
  shardSize: toSize(params.shard_size),
});

/** An empty list lets every number through. */
const included = ({ include }: JsonObject): number =>
  Array.isArray(include) && include.length > 0 ? include.length : Infinity;

const BUILT_IN_ORDERS = new Set(["_key", "_term", "_count"]);

function readTerms(params: JsonObject, sources: JsonObject[]): Sized {
  let first: string | undefined;
  let isDescending = true;
  const orderedBy: string[] = [];
  for (const criterion of asList(params.order).map(asObject)) {
    for (const path of Object.keys(criterion)) {
      if (first === undefined) isDescending = criterion[path] === "desc";
      first ??= path;
      if (!BUILT_IN_ORDERS.has(path)) orderedBy.push(...namesAtStartOf(path));
    }
  }
  const isByKey = first === "_key" || first === "_term";
  const minDocCount = toInteger(params.min_doc_count) ?? 1;
  return sized({
    size: toSize(params.size),
    shardSize: toSize(params.shard_size),
    defaultShardSize: isByKey ? sameAsSize : usualShardSize,
    droppedCandidates: "by-engine",
    mostKeys: included(params),
    sources,
    isPlain: sources.length === 1 && minDocCount <= 1 && params.include === undefined && params.exclude === undefined,
    minDocCount,
    orderedBy,
    isByCount: (first ?? "_count") === "_count" && isDescending,
    collectsAll: asString(params.collect_mode)?.toLowerCase() === "depth_first",
  });
}

/** In `a.b`, the dot may start a metric's name or be part of the aggregation's. */
export function namesAtStartOf(path: string): string[] {
  const [first = ""] = path.split(/[>[]/, 1);
  const name = first.trim();
  return name.includes(".") ? [name, name.slice(0, name.indexOf(".")), name.slice(0, name.lastIndexOf("."))] : [name];
}

export const terms: Reader = { read: (params) => readTerms(params, [sourceOf(params)]) };

export const multiTerms: Reader = {
  read: (params) => readTerms(params, asList(params.terms).map(asObject).map(sourceOf)),
};

const readSignificant = (params: JsonObject, sources: JsonObject[] | undefined): Sized =>
  sized({
    ...readSizes(params, 10),
    defaultShardSize: (size) => 2 * usualShardSize(size),
    droppedCandidates: "one-by-one",
    mostKeys: included(params),
    sources,
    minDocCount: Math.max(1, toInteger(params.min_doc_count) ?? 3),
  });

export const significantTerms: Reader = { read: (params) => readSignificant(params, [sourceOf(params)]) };

export const significantText: Reader = { read: (params) => readSignificant(params, undefined) };

export const rareTerms: Reader = {
  read: (params) => sized({ size: Infinity, mostKeys: included(params), sources: [sourceOf(params)] }),
};

export const categorizeText: Reader = {
  read: (params) =>
    sized({ ...readSizes(params, 10), defaultShardSize: usualShardSize, droppedCandidates: "one-by-one" }),
};

export const ipPrefix: Reader = {
  read: (params) =>
    sized({
      size: Infinity,
      mostKeys: 2 ** (toInteger(params.prefix_length) ?? 0),
      sources: [sourceOf(params)],
    }),
};

export const topOf = (defaultSize: number): Reader => ({
  read: (params) => sized({ size: toSize(params.size) ?? defaultSize }),
});

export const composite: Reader = {
  read: (params) => sized({ size: toSize(params.size) ?? 10, collectsAll: false }),
};
