import { countingOf } from "../estimate/count/counting.ts";
import { levelOf } from "../estimate/count/level.ts";
import { TOP } from "../estimate/count/parents.ts";
import type { Facts } from "../estimate/facts.ts";
import { factsOn, withFacts } from "../estimate/facts.ts";
import { changesDocuments } from "../estimate/tree/shapes.ts";
import type { Tree } from "../estimate/tree/tree.ts";
import { type Aggregation, AS_ASKED, lineage } from "../estimate/tree/tree.ts";
import type { Context } from "../search/context.ts";
import { bucketsOf } from "./plan.ts";
import type { Lesson } from "./probe.ts";
import { child, type Probe, probeOf, readReply } from "./probe.ts";

const MOST_HISTOGRAMS = 4;

/**
 * Documents that come in bursts fill far fewer buckets than their number and their span allow.
 * A `composite` page counts those buckets, and cannot grow past its size.
 */
export function probeOccupied({ search, all }: Tree, facts: Facts, { policy }: Context): Probe<Lesson>[] {
  const size = Math.min(policy.buckets.max, policy.buckets.maxPerShard, facts.engineLimit);
  const isWorthCounting = (node: Aggregation): boolean => {
    const [{ shape }, measured] = [node, factsOn(node, facts)];
    if (shape.kind !== "histogram" || shape.minDocCount === 0 || measured.occupied !== undefined) return false;
    const seesOwnDocuments = !lineage(node).some((above) => changesDocuments(above.shape));
    const isUncounted = !measured.rows?.some(({ leastKeys }) => leastKeys > 0);
    // A composite source takes no `missing` value, and only for dates an offset.
    const isExpressible = shape.source.missing === undefined && (shape.isDate || shape.offset === 0);
    return (
      seesOwnDocuments &&
      isUncounted &&
      isExpressible &&
      levelOf(node, TOP, "response", countingOf(facts, AS_ASKED)).all > 100
    );
  };

  return all
    .filter(isWorthCounting)
    .slice(0, MOST_HISTOGRAMS)
    .map((node) => {
      const { field, script, value_type, interval, fixed_interval, calendar_interval, time_zone, offset } = node.params;
      const source = { field, script, value_type, interval, fixed_interval, calendar_interval, time_zone };
      const keys = { [node.type]: node.type === "histogram" ? source : { ...source, offset } };
      return probeOf(search, { page: { composite: { size, sources: [{ keys }] } } }, (reply) => {
        const { length } = bucketsOf(node, child(readReply(reply).aggregations ?? {}, "page"));
        return (known) => withFacts(known, [[node, { occupied: length < size ? length : Infinity }]]);
      });
    });
}
