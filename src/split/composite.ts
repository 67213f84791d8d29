import type { Sized } from "../estimate/tree/shapes.ts";
import type { Aggregation } from "../estimate/tree/tree.ts";
import type { JsonObject } from "../search/json.ts";
import { Gathering } from "./gathering.ts";
import {
  childrenInPieces,
  giveUp,
  type Job,
  type Place,
  run,
  type Splitting,
  Stride,
  selects,
  variantOf,
} from "./job.ts";
import { bucketsOf, keyOf, resultIn, weightOf } from "./results.ts";

/** Smaller pages, until they make up the one that was asked for. */
export function* splitComposite(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const { size: wanted } = node.shape as Sized;
  const stride = new Stride(node, job);
  const gathering = new Gathering(node, job, undefined);
  let last: JsonObject | undefined;
  for (let [{ after }, asked, isLast] = [node.params, 0, false]; !isLast; ) {
    const size = Math.min(stride.buckets, wanted - asked);
    const holder = yield* run(place, {
      [node.name]: variantOf(node, job.tree, { ...node.params, size, after }, childrenInPieces(node)),
    });
    if (!holder) {
      stride.failed(size > 1 ? size : giveUp());
      continue;
    }
    const result = resultIn(holder, node.name);
    const page = bucketsOf(result);
    gathering.add(page);
    stride.fitted(size, weightOf(page));
    after = result.after_key;
    if (!last || after !== undefined) last = holder;
    asked += size;
    // A selector shortens a page that is not the last.
    isLast = after === undefined || asked >= wanted || (page.length < size && !selects(node));
  }
  const holder = last ?? giveUp();
  return { [keyOf(holder, node.name) ?? giveUp()]: { ...resultIn(holder, node.name), buckets: gathering.joined() } };
}
