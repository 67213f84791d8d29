import type { Row } from "../estimate/facts.ts";
import { filledSpan, widthOf, withinHardBounds } from "../estimate/tree/keys.ts";
import type { Histogram, Sized } from "../estimate/tree/shapes.ts";
import type { Aggregation, Shapes } from "../estimate/tree/tree.ts";
import { shapeOf } from "../estimate/tree/tree.ts";
import type { JsonObject } from "../search/json.ts";
import { times } from "../search/numbers.ts";
import { bucketsOf, counterPrefix, type Plan } from "./plan.ts";
import { child } from "./probe.ts";
import { COARSE, followsTime, readDistinct, readSpan, readValue, sourcesOf } from "./sources.ts";

/** What the reply to a plan says of each aggregation, under each of its parent buckets. */
export function readRows(
  nodes: readonly Aggregation[],
  parents: JsonObject[],
  plan: Plan,
  shapes: Shapes,
  drift: number,
  found = new Map<Aggregation, Row[]>(),
): Map<Aggregation, Row[]> {
  nodes.forEach((node, position) => {
    const shape = shapeOf(node, shapes);
    const run = plan.get(node);
    const buckets = run && parents.map((parent) => bucketsOf(node, child(parent, node.name)));
    const prefix = counterPrefix(position);
    if (shape.kind === "sized") {
      const size = run?.kind === "sized" ? run.size : 0;
      found.set(
        node,
        grouped(parents.map((parent, at) => sizedRow(node, shape, parent, prefix, buckets?.[at]?.length, size))),
      );
      // The parents that a lowered size left out could be of any size.
      if (size < shape.size && buckets?.some(({ length }) => length >= size)) return;
    } else if (shape.kind === "histogram") {
      found.set(
        node,
        grouped(parents.map((parent, at) => histogramRow(node, shape, parent, prefix, buckets?.[at]?.length, drift))),
      );
    }
    if (buckets) readRows(node.children, buckets.flat(), plan, shapes, drift, found);
  });
  return found;
}

function sizedRow(
  node: Aggregation,
  shape: Sized,
  parent: JsonObject,
  prefix: string,
  returned: number | undefined,
  size: number,
): Row {
  const counts = node.parent
    ? sourcesOf(node).map((_, part) => readDistinct(parent, prefix + part, COARSE).atMost)
    : [];
  const counted = counts.length > 0 ? counts.reduce(times) : Infinity;
  const width = node.parent && followsTime(node) ? widthOf(readSpan(parent, prefix, 0)) : Infinity;
  const shown = returned !== undefined && returned < size ? returned : Infinity;
  // Otherwise there are keys that the shards hold and the response does not.
  const showsEveryKey = shape.minDocCount <= 1 && shape.sizeKey === "size" && shape.losers !== "one-by-one";
  return { parents: 1, keys: showsEveryKey ? Math.min(counted, shown) : counted, leastKeys: 0, shown, width };
}

function histogramRow(
  node: Aggregation,
  shape: Histogram,
  parent: JsonObject,
  prefix: string,
  returned: number | undefined,
  drift: number,
): Row {
  const keys = returned ?? (node.parent ? readValue(parent, `${prefix}values`) : Infinity);
  const span =
    node.parent && filledSpan(shape, withinHardBounds(shape, readSpan(parent, prefix, shape.isDate ? drift : 0)));
  return { parents: 1, keys, leastKeys: returned ?? 0, shown: Infinity, width: span ? widthOf(span) : Infinity };
}

/** A cap estimates the search again and again, so many rows are rounded outward into a few groups. */
const MOST_EXACT_ROWS = 500;
const SIGNIFICANT_BITS = 6;

function rounded(value: number, round: (value: number) => number): number {
  if (value <= 0 || value === Infinity) return value;
  const step = 2 ** (Math.floor(Math.log2(value)) - SIGNIFICANT_BITS);
  return round(value / step) * step;
}

function grouped(rows: Row[]): Row[] {
  const groups = new Map<string, Row>();
  for (const row of rows) {
    if (rows.length > MOST_EXACT_ROWS) {
      row.keys = rounded(row.keys, Math.ceil);
      row.shown = rounded(row.shown, Math.ceil);
      row.width = rounded(row.width, Math.ceil);
      row.leastKeys = rounded(row.leastKeys, Math.floor);
    }
    const key = `${row.keys} ${row.leastKeys} ${row.shown} ${row.width}`;
    const group = groups.get(key);
    if (group) group.parents++;
    else groups.set(key, row);
  }
  return [...groups.values()];
}
