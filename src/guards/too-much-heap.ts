import { exceedsHeap } from "../estimate/estimate.ts";
import { describePart, largestPartOf, type Part, type Peak, peakOf } from "../estimate/heap/peak.ts";
import { type Aggregation, describePath, isIntricate, lineage } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { largestPassing } from "../search/numbers.ts";
import { SHARE_FOR_SMALLER } from "../search/policy.ts";
import { formatBytes, formatCount } from "../search/units.ts";
import type { Rule, Subject } from "./rule.ts";

const MOST_TRIED = 4;

/** No circuit breaker stops these in time, so trying the search would be the harm. */
export const tooMuchHeap: Rule = {
  stage: "budget",
  isBroken: (subject) => exceedsHeap(subject.tree, subject, subject.policy.memory.onNode),
  weigh(tree, { facts }, tally) {
    const { node, bytes = 0 } = largestPartOf(peakOf(tree, facts)) ?? {};
    if (node) tally(node, bytes, bytes);
  },
  reject(subject) {
    const peak = peakOf(subject.tree, subject.facts);
    const part = largestPartOf(peak) as Part;
    const excess = `The search would take about ${formatBytes(Math.round(peak.bytes))} of one node's heap, mostly for ${describePart(part)}`;
    const allowed = `a node can give it ${formatBytes(subject.policy.memory.onNode)}`;
    return new GuardError("too-much-memory", `${excess}; ${allowed}. ${adviceOn(part, peak, subject)}`);
  },
};

function adviceOn({ cause, node, bytes }: Part, peak: Peak, subject: Subject): string {
  const times = Math.ceil(peak.bytes / (SHARE_FOR_SMALLER * subject.policy.memory.onNode));
  const either = (other: string): string => {
    const size = node && adviseSize(node, subject);
    return size ? `${size} Or ${other}.` : `${other.charAt(0).toUpperCase()}${other.slice(1)}.`;
  };
  switch (cause) {
    case "hits": {
      const size = Math.floor(
        peak.page * ((SHARE_FOR_SMALLER * subject.policy.memory.onNode - peak.bytes + bytes) / bytes),
      );
      return `Use a size of ${Math.max(1, size)} or less and page with search_after, or leave the large fields out with _source.`;
    }
    case "top-hits":
      return either("leave the large fields out with _source in the top_hits");
    case "sketches":
      return either("lower the precision");
    case "empty-terms":
      return "Set min_doc_count: 1 on each terms that has 0.";
    case "automata":
      return `Spread the patterns over ${formatCount(times)} searches or more, or match whole values with a terms query.`;
    default:
      return either("read fewer indices at once");
  }
}

/** The largest `size` above the culprit, lowered until the search fits with room to spare. */
function adviseSize(culprit: Aggregation, { tree, facts, policy }: Subject): string | undefined {
  const sized = lineage(culprit).flatMap((node) =>
    node.shape.kind === "sized" && node.shape.sizeKey === "size" ? [{ node, shape: node.shape }] : [],
  );
  for (const { node, shape } of isIntricate(tree)
    ? []
    : sized.sort((a, b) => b.shape.size - a.shape.size).slice(0, MOST_TRIED)) {
    const fitsWith = (size: number): boolean =>
      peakOf(tree, facts, new Map([[node, { ...shape, size, shardSize: undefined }]])).bytes <=
      SHARE_FOR_SMALLER * policy.memory.onNode;
    const most = largestPassing(0, shape.size, fitsWith);
    if (most > 0)
      return `Give ${describePath([node])} a size of ${most} or less${shape.shardSize ? ", and no shard_size" : ""}.`;
  }
  return undefined;
}
