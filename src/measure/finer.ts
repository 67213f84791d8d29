import { finestUnit } from "../estimate/count/auto-dates.ts";
import { widthOf } from "../estimate/tree/keys.ts";
import { sourceOf } from "../estimate/tree/reader.ts";
import { type Aggregation, lineage, pathOf, readTree } from "../estimate/tree/tree.ts";
import { rewriteSearch } from "../search/search.ts";
import type { Subject } from "./budget.ts";
import { Levels } from "./levels.ts";
import { leadsToBuckets } from "./plan.ts";
import type { Measuring } from "./probe.ts";
import { followsTime } from "./sources.ts";

const MOST_LEVELS = 4;

/**
 * The engine counts an automatic histogram's children under the finer buckets that it starts from, which no response
 * shows. So this measures them under a plain histogram of that unit.
 */
export function* measureFiner(subject: Subject): Measuring<boolean> {
  const { all } = subject.tree;
  const node = all.find(
    (each) => followsTime(each) && each.measured.field?.isExact && each.children.some(leadsToBuckets),
  );
  const field = node?.measured.field;
  if (!field || node.shape.kind !== "sized") return true;

  const calendar_interval = finestUnit(node.shape.size, widthOf(field.span), field.widestIndex);
  const plain = { ...sourceOf(node.params), calendar_interval, time_zone: node.params.time_zone, min_doc_count: 1 };
  const search = rewriteSearch(subject.search, {
    edits: [
      { path: [...pathOf(node), node.type], remove: true },
      { path: [...pathOf(node), "date_histogram"], set: plain },
    ],
  });
  const tree = readTree(search, subject.now);
  const pairs = all
    .map((original, position) => ({ original, copy: tree.all[position] as Aggregation }))
    .filter(({ original }) => lineage(original).includes(node));
  for (const { original, copy } of pairs) copy.measured.field = original.measured.field;

  const levels = new Levels({ ...subject, search, tree: { ...tree, all: pairs.map(({ copy }) => copy) } });
  for (let level = 0; level < MOST_LEVELS; level++) {
    const probe = levels.deeper();
    if (!probe) break;
    if (!(yield [probe])) return false;
  }
  for (const { original, copy } of pairs) original.measured.finerRows = copy.measured.rows;
  return true;
}
