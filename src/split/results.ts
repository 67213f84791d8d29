import { asList, asObject, isObject, type Json, type JsonObject } from "../search/json.ts";

// Reading the results in a piece's reply.

/** With `typed_keys`, a result's key is its type, `#` and its name. */
export function keyOf(holder: JsonObject, name: string): string | undefined {
  return Object.hasOwn(holder, name) && isObject(holder[name])
    ? name
    : Object.keys(holder).find((key) => key.slice(key.indexOf("#") + 1) === name && key !== name);
}

export const resultIn = (holder: JsonObject, name: string): JsonObject => asObject(holder[keyOf(holder, name) ?? ""]);

export const bucketsOf = ({ buckets }: JsonObject): JsonObject[] =>
  (isObject(buckets) ? Object.values(buckets) : asList(buckets)).map(asObject);

/** In a list, a bucket's name is its position. */
export const namedBucketsOf = ({ buckets }: JsonObject): [string, JsonObject][] =>
  Object.entries(buckets ?? {}).map(([name, bucket]) => [name, asObject(bucket)]);

/** As `search.max_buckets` means them. */
export function bucketsUnder(holder: JsonObject): number {
  let count = 0;
  for (const name in holder) {
    const result = holder[name];
    if (!isObject(result) || name === "meta" || name === "key" || isHits(result)) continue;
    if (result.buckets === undefined || (result.doc_count !== undefined && !Array.isArray(result.buckets)))
      count += bucketsUnder(result);
    else count += weightOf(bucketsOf(result));
  }
  return count;
}

const isHits = ({ hits }: JsonObject): boolean => Array.isArray(asObject(hits).hits);

/** The buckets themselves, and all under them. */
export const weightOf = (buckets: readonly JsonObject[]): number =>
  buckets.reduce((sum, bucket) => sum + 1 + bucketsUnder(bucket), 0);

/** A number that JavaScript would change is read as marked text, which this turns back into its digits. */
export const digitsOf = (value: Json | undefined): string => String(value).replace(/^\0/, "");

export function allBut(buckets: readonly JsonObject[], kept: readonly JsonObject[]): JsonObject[] {
  const isKept = new Set(kept);
  return buckets.filter((bucket) => !isKept.has(bucket));
}
