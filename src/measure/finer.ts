import { finestUnit } from "../estimate/count/auto-dates.ts";
import type { Additions, Facts } from "../estimate/facts.ts";
import { factsOn, withFacts } from "../estimate/facts.ts";
import { widthOf } from "../estimate/tree/keys.ts";
import { sourceOf } from "../estimate/tree/reader.ts";
import type { Tree } from "../estimate/tree/tree.ts";
import { type Aggregation, AS_ASKED, lineage, pathOf, readTree } from "../estimate/tree/tree.ts";
import type { Context } from "../search/context.ts";
import { rewriteSearch } from "../search/search.ts";
import { Levels } from "./levels.ts";
import { leadsToBuckets } from "./plan.ts";
import type { Measurement, Probing } from "./probe.ts";
import { learn } from "./probe.ts";
import { followsTime } from "./sources.ts";

const MOST_LEVELS = 4;

/**
 * The engine counts an automatic histogram's children under the finer buckets that it starts from, which no response
 * shows. So this measures them under a plain histogram of that unit.
 */
export function* measureFiner(sent: Tree, facts: Facts, context: Context): Probing<Measurement> {
  const { all } = sent;
  const node = all.find(
    (each) => followsTime(each) && factsOn(each, facts).field?.isExact && each.children.some(leadsToBuckets),
  );
  const field = node && factsOn(node, facts).field;
  if (!field || node.shape.kind !== "sized") return { facts, isWhole: true };

  const calendar_interval = finestUnit(node.shape.size, widthOf(field.span), field.widestIndex);
  const plain = { ...sourceOf(node.params), calendar_interval, time_zone: node.params.time_zone, min_doc_count: 1 };
  const search = rewriteSearch(sent.search, {
    edits: [
      { path: [...pathOf(node), node.type], remove: true },
      { path: [...pathOf(node), "date_histogram"], set: plain },
    ],
  });
  const tree = readTree(search, context.now);
  const pairs = all
    .map((original, position) => ({ original, copy: tree.all[position] as Aggregation }))
    .filter(({ original }) => lineage(original).includes(node));
  const fields: Additions = pairs.map(({ original, copy }) => [copy, { field: factsOn(original, facts).field }]);

  const levels = new Levels({ ...tree, all: pairs.map(({ copy }) => copy) }, AS_ASKED, context);
  let known: Measurement = { facts: withFacts(facts, fields), isWhole: true };
  for (let level = 0; level < MOST_LEVELS; level++) {
    const probe = levels.deeper(known.facts);
    if (!probe) break;
    known = yield* learn(known.facts, [probe]);
    if (!known.isWhole) return { facts, isWhole: false };
  }
  const rows: Additions = pairs.map(({ original, copy }) => [original, { finerRows: factsOn(copy, known.facts).rows }]);
  return { facts: withFacts(facts, rows), isWhole: true };
}
