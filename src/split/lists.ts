import type { Aggregation } from "../estimate/tree/tree.ts";
import { asList, isObject, type Json, type JsonObject } from "../search/json.ts";
import { Gathering } from "./gathering.ts";
import { fillBucket, giveUp, type Job, type Place, run, type Splitting, selects, variantOf } from "./job.ts";
import { bucketsOf, keyOf, namedBucketsOf, resultIn } from "./results.ts";

/** `filters` and the ranges list their buckets, so each can be worked out by itself. */
export function* splitList(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const holder = (yield* run(place, { [node.name]: variantOf(node, job.tree, node.params, []) })) ?? giveUp();
  const result = resultIn(holder, node.name);
  const entries = namedBucketsOf(result);
  const fillAs = (params: JsonObject): Splitting<JsonObject | undefined> =>
    fillBucket(
      node,
      { name: node.name, definition: { [node.type]: params }, pick: (inner) => bucketsOf(inner)[0] },
      place,
      job,
    );
  const filled = new Map<string, JsonObject>();

  if (node.type === "filters") {
    const queries = new Map(Object.entries(node.params.filters ?? {}) as [string, Json][]);
    const others = { bool: { must_not: [...queries.values()] } };
    for (const [name, bucket] of entries) {
      const query = queries.get(isObject(node.params.filters) ? String(bucket.key ?? name) : name) ?? others;
      const own = yield* fillAs({ filters: [query] });
      if (own) filled.set(name, { ...bucket, ...own });
    }
  } else {
    for (const range of asList(node.params.ranges)) {
      const own = yield* fillAs({ ...node.params, ranges: [range], keyed: undefined });
      if (!own) continue;
      const { key, ...bucket } = own;
      // The engine sorts the ranges.
      const isSame = ([name, listed]: (typeof entries)[number]): boolean =>
        !filled.has(name) && (listed.key ?? name) === key && listed.from === bucket.from && listed.to === bucket.to;
      const [name, listed] = entries.find(isSame) ?? giveUp();
      filled.set(name, { ...listed, ...bucket });
    }
  }
  const kept = entries
    .map(([name]) => filled.get(name) ?? (selects(node) ? undefined : giveUp()))
    .filter((bucket) => bucket !== undefined);
  const names = new Map([...filled].map(([name, bucket]) => [bucket, name]));
  const gathering = new Gathering(node, job, undefined);
  gathering.add(kept, kept.length);
  const joined = gathering.joined();
  const buckets = isObject(result.buckets)
    ? Object.fromEntries(joined.map((bucket) => [names.get(bucket), bucket]))
    : joined;
  return { [keyOf(holder, node.name) ?? giveUp()]: { ...result, buckets } };
}
