import { factsOn } from "../estimate/facts.ts";
import type { Sized } from "../estimate/tree/shapes.ts";
import type { Aggregation } from "../estimate/tree/tree.ts";
import { isObject, type JsonObject } from "../search/json.ts";
import { giveUp, type Job, narrowedTo, type Place, rankingOf, run, type Splitting, variantOf } from "./job.ts";
import { byAddress, byKey, type Compare, orderOf } from "./order.ts";
import { allBut, bucketsOf, keyOf, resultIn } from "./results.ts";

const BY_COUNT = { _count: "desc" };

/** A `terms` without the children that do not decide its order. */
export interface Winners {
  /** Of its result in the reply. */
  key: string;
  /** But for its buckets. */
  result: JsonObject;
  buckets: JsonObject[];
  /** Undefined where only the engine can tell. */
  order: Compare | undefined;
}

const documentsIn = (buckets: JsonObject[]): number =>
  buckets.reduce((sum, { doc_count }) => sum + Number(doc_count), 0);

function* rootAlone(node: Aggregation, place: Place, job: Job, params: JsonObject): Splitting<Winners | undefined> {
  const holder = yield* run(place, {
    [node.name]: variantOf(node, job.tree, { ...node.params, ...params }, rankingOf(node)),
  });
  if (!holder) return undefined;
  const result = resultIn(holder, node.name);
  return {
    key: keyOf(holder, node.name) ?? giveUp(),
    result: { ...result, buckets: [] },
    buckets: bucketsOf(result),
    order: orderOf(node, BY_COUNT, () => 0),
  };
}

/**
 * The very terms that the engine would pick, where they fit one piece. Otherwise the best of all, from hash partitions.
 * `take` is given each partition in place of a list of all, where the size is expected to leave no term out.
 */
export function* findWinners(
  node: Aggregation,
  shape: Sized,
  place: Place,
  job: Job,
  take?: (buckets: JsonObject[], order: Compare) => Splitting<void>,
): Splitting<Winners> {
  const { distinct = Infinity, seen } = factsOn(node, job.facts);
  const most = Math.min(job.mostBuckets - 1, 2 * job.pieceBuckets);
  const isBounded = Math.min(shape.size, shape.mostKeys, shape.minDocCount > 0 ? distinct : Infinity) <= most;
  if (isBounded || isObject(node.params.include) || !shape.isPlain || (seen?.distinct ?? 0) < most) {
    const alone = yield* rootAlone(node, place, job, isBounded ? {} : { size: most });
    if (alone && (isBounded || alone.buckets.length < most)) return alone;
    job.drop(alone?.buckets ?? []);
  }
  return yield* fromPartitions(node, shape, place, job, take);
}

function* fromPartitions(
  node: Aggregation,
  shape: Sized,
  place: Place,
  job: Job,
  take: Parameters<typeof findWinners>[4],
): Splitting<Winners> {
  const size = job.pieceBuckets;
  const own = isObject(node.params.include) ? node.params.include : undefined;
  const [first, step] = [Number(own?.partition ?? 0), Number(own?.num_partitions ?? 1)];
  const hasRules = !own && (node.params.include !== undefined || node.params.exclude !== undefined);
  const { distinct, seen } = factsOn(node, job.facts);
  const count = Math.max(2, Math.ceil((1.2 * Math.min(shape.size, distinct ?? seen?.distinct ?? 0)) / size / step));
  // A term is in partition hash mod N, so partition p of N is partitions p and p + N of 2N.
  const due = Array.from({ length: count }, (_, at) => ({
    partition: first + at * step,
    num_partitions: count * step,
  }));
  let joined: Winners | undefined;
  const best: JsonObject[] = [];
  let [documents, error, taken] = [0, 0, 0];

  for (let include = due.shift(); include; include = due.shift()) {
    const part = yield* rootAlone(node, place, job, {
      include,
      exclude: undefined,
      size,
      shard_size: undefined,
    });
    if (part && !joined?.order && part.buckets.length > 0)
      joined = { ...part, buckets: [], order: orderSeenIn(node, part.buckets) };
    joined ??= part && { ...part, buckets: [], order: undefined };
    const [last, order] = [part?.buckets.at(-1), joined?.order];
    const isFull = best.length >= shape.size && order !== undefined && !hasRules;
    if (isFull) job.drop(best.sort(order).splice(shape.size));
    const threshold = isFull ? best.at(-1) : undefined;
    const mayHideWinners = part?.buckets.length === size && !(last && threshold && order && order(last, threshold) > 0);
    if (!part || mayHideWinners) {
      job.drop(part?.buckets ?? []);
      const { partition, num_partitions } = include;
      due.push(
        ...[partition, partition + num_partitions].map((half) => ({
          partition: half,
          num_partitions: 2 * num_partitions,
        })),
      );
      continue;
    }
    const buckets = hasRules ? yield* obeyingRules(node, shape, place, job, part.buckets) : part.buckets;
    if (hasRules) job.drop(allBut(part.buckets, buckets));
    documents += documentsIn(buckets) + (hasRules ? 0 : Number(part.result.sum_other_doc_count));
    const own = Number(part.result.doc_count_error_upper_bound);
    error = error < 0 || own < 0 ? -1 : Math.max(error, own);
    taken += buckets.length;
    if (take && order) yield* taken <= shape.size ? take(buckets, order) : giveUp();
    else for (const bucket of buckets) best.push(bucket);
    if (Math.min(best.length, shape.size) > job.answerBuckets) giveUp();
  }
  if (!joined) return giveUp();
  const buckets = best.sort(joined.order).slice(0, shape.size);
  const others = take ? 0 : documents - documentsIn(buckets);
  return {
    ...joined,
    buckets,
    result: { ...joined.result, doc_count_error_upper_bound: error, sum_other_doc_count: others },
  };
}

/** No reply says whether its keys are text or addresses, but its order does. */
function orderSeenIn(node: Aggregation, buckets: JsonObject[]): Compare {
  const orders = [byKey, byAddress].flatMap((keys) => orderOf(node, BY_COUNT, keys) ?? []);
  return (
    orders.find((order) =>
      buckets.every((bucket, at) => at === 0 || order(buckets[at - 1] as JsonObject, bucket) < 0),
    ) ?? giveUp()
  );
}

/** A partition takes the place of `include` and `exclude`, so the engine is asked which of its terms they let through. */
function* obeyingRules(
  node: Aggregation,
  shape: Sized,
  place: Place,
  job: Job,
  buckets: JsonObject[],
): Splitting<JsonObject[]> {
  const { field, script, missing } = node.params;
  if (buckets.length === 0) return [];
  if (script !== undefined || missing !== undefined || shape.minDocCount === 0 || buckets[0]?.key_as_string) giveUp();
  const size = job.mostBuckets - 1;
  const holding = narrowedTo(place, { terms: { [String(field)]: buckets.map(({ key = null }) => key) } });
  const found = yield* rootAlone(node, holding, job, { size, shard_size: size });
  job.drop(found?.buckets ?? []);
  // The documents of these terms may hold many others too.
  if (!found || found.buckets.length === size) {
    const half = buckets.length > 1 ? buckets.length >> 1 : giveUp();
    const front = yield* obeyingRules(node, shape, place, job, buckets.slice(0, half));
    return front.concat(yield* obeyingRules(node, shape, place, job, buckets.slice(half)));
  }
  const allowed = new Set(found.buckets.map(({ key }) => key));
  return buckets.filter(({ key }) => allowed.has(key));
}
