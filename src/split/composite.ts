import type { Sized } from "../estimate/tree/shapes.ts";
import type { Aggregation } from "../estimate/tree/tree.ts";
import type { JsonObject } from "../search/json.ts";
import { hidesBuckets } from "./gathering.ts";
import { giveUp, type Job, type Place, run, type Splitting, Stride, variantOf } from "./job.ts";
import { bucketsOf, keyOf, resultIn, weightOf } from "./results.ts";

/** Smaller pages, until they make up the one that was asked for. */
export function* splitComposite(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const { size: wanted } = node.shape as Sized;
  const stride = new Stride(node, job);
  const buckets: JsonObject[] = [];
  let joined: JsonObject | undefined;
  for (let { after } = node.params, isLast = false; !isLast; ) {
    const size = Math.min(stride.buckets, wanted - buckets.length);
    const holder = yield* run(place, {
      [node.name]: variantOf(node, job.tree, { ...node.params, size, after }, node.children),
    });
    if (!holder) {
      stride.failed(size > 1 ? size : giveUp());
      continue;
    }
    const result = resultIn(holder, node.name);
    const page = bucketsOf(result);
    job.keep(weightOf(page));
    if (!hidesBuckets(node)) stride.fitted(size, weightOf(page));
    for (const bucket of page) buckets.push(bucket);
    if (!joined || page.length > 0) joined = { [keyOf(holder, node.name) ?? giveUp()]: { ...result, buckets } };
    after = result.after_key;
    isLast = page.length < size || buckets.length >= wanted;
  }
  return joined ?? giveUp();
}
