import { withFacts } from "../estimate/facts.ts";
import { changesDocuments } from "../estimate/tree/shapes.ts";
import type { Tree } from "../estimate/tree/tree.ts";
import { lineage } from "../estimate/tree/tree.ts";
import type { Context } from "../search/context.ts";
import { bucketsOf } from "./plan.ts";
import type { Lesson } from "./probe.ts";
import { child, type Probe, probeOf, readReply } from "./probe.ts";
import { sourcesOf } from "./sources.ts";

const MOST_FIELDS = 4;

/**
 * With `min_doc_count: 0`, every parent bucket is padded with terms from documents that the query does not match.
 * They are the same for each parent, so one list of them bounds them all.
 */
export function probePadding(tree: Tree, { policy }: Context): Probe<Lesson>[] {
  const size = Math.min(policy.buckets.max, policy.buckets.maxPerShard);
  return tree.all
    .filter(
      ({ type, parent, shape }) => type === "terms" && parent && shape.kind === "sized" && shape.minDocCount === 0,
    )
    .filter((node) => !lineage(node).some(({ shape }) => changesDocuments(shape)))
    .slice(0, MOST_FIELDS)
    .map((node) => {
      const { include, exclude } = node.params;
      const terms = { ...sourcesOf(node)[0], include, exclude, min_doc_count: 0, size, shard_size: size };
      return probeOf(tree.search, { every: { terms } }, (reply) => {
        const { length } = bucketsOf(node, child(readReply(reply).aggregations ?? {}, "every"));
        return (facts) => withFacts(facts, length < size ? [[node, { padding: length }]] : []);
      });
    });
}
