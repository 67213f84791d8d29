import type { Aggregation } from "../estimate/tree/tree.ts";
import { asList, asObject, isObject, type Json, type JsonObject } from "../search/json.ts";
import { giveUp, inside, type Job, type Place, run, type Splitting, variantOf } from "./job.ts";
import { bucketsOf, keyOf, resultIn } from "./results.ts";

/** `filters` and the ranges list their buckets, so each can be worked out by itself. */
export function* splitList(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const holder = (yield* run(place, { [node.name]: variantOf(node, job.tree, node.params, []) })) ?? giveUp();
  const result = resultIn(holder, node.name);
  const entries = Object.entries(result.buckets ?? {}).map(([name, bucket]) => [name, asObject(bucket)] as const);
  const fillAs = (params: JsonObject): Splitting<JsonObject> =>
    job.fill(
      inside(place, { name: node.name, definition: { [node.type]: params }, pick: (inner) => bucketsOf(inner)[0] }),
      node.children,
    );
  const filled = new Map<string, JsonObject>();

  if (node.type === "filters") {
    const queries = new Map(Object.entries(node.params.filters ?? {}) as [string, Json][]);
    const others = { bool: { must_not: [...queries.values()] } };
    for (const [name, bucket] of entries) {
      const query = queries.get(isObject(node.params.filters) ? String(bucket.key ?? name) : name) ?? others;
      filled.set(name, { ...bucket, ...(yield* fillAs({ filters: [query] })) });
    }
  } else {
    for (const range of asList(node.params.ranges)) {
      const { key, ...bucket } = yield* fillAs({ ...node.params, ranges: [range], keyed: undefined });
      // The engine sorts the ranges.
      const isSame = ([name, listed]: (typeof entries)[number]): boolean =>
        !filled.has(name) && (listed.key ?? name) === key && listed.from === bucket.from && listed.to === bucket.to;
      const [name, listed] = entries.find(isSame) ?? giveUp();
      filled.set(name, { ...listed, ...bucket });
    }
  }
  job.keep(entries.length);
  const joined = entries.map(([name]) => [name, filled.get(name) ?? giveUp()] as const);
  const buckets = isObject(result.buckets) ? Object.fromEntries(joined) : joined.map(([, bucket]) => bucket);
  return { [keyOf(holder, node.name) ?? giveUp()]: { ...result, buckets } };
}
