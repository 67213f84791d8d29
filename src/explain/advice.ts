import type { Grounds } from "../decision.ts";
import type { Facts } from "../estimate/facts.ts";
import { factsOn } from "../estimate/facts.ts";
import { describeInterval } from "../estimate/tree/intervals.ts";
import { widthOf } from "../estimate/tree/keys.ts";
import { type Aggregation, describePath, lineage } from "../estimate/tree/tree.ts";
import { probeFields } from "../measure/fields.ts";
import type { Probing } from "../measure/probe.ts";
import { learn } from "../measure/probe.ts";
import { formatCount } from "../search/units.ts";

const DEFAULT_SIZE = 10;

/** Where a search may not answer what its author meant to ask. It changes no request. */
export function* advise({ tree, evidence, policy }: Grounds): Probing<string[]> {
  const isWorthAsking = policy.measure.enabled && tree.all.some(isSizeless);
  const { facts } = yield* learn(evidence.facts, isWorthAsking ? [probeFields(tree)] : []);
  return tree.all.flatMap((node) => onMissingSize(node, facts) ?? onLoneDerivative(node) ?? []);
}

const isSizeless = ({ type, params, shape }: Aggregation): boolean =>
  type === "terms" && params.size === undefined && shape.kind === "sized" && shape.mostKeys > DEFAULT_SIZE;

function onMissingSize(node: Aggregation, facts: Facts): string | undefined {
  const distinct = factsOn(node, facts).field?.distinct;
  if (!isSizeless(node) || !distinct || distinct.atLeast <= DEFAULT_SIZE) return undefined;
  const values = `${distinct.atLeast < distinct.atMost ? "about " : ""}${formatCount((distinct.atLeast + distinct.atMost) / 2)}`;
  return `${describePath(lineage(node))} has no size, so it shows at most ${DEFAULT_SIZE} of ${values} values. Give it a size.`;
}

function onLoneDerivative(node: Aggregation): string | undefined {
  const histogram = node.parent?.shape;
  if (node.type !== "derivative" || histogram?.kind !== "histogram") return undefined;
  const window = Math.min(widthOf(histogram.span), widthOf(histogram.hardBounds), histogram.width);
  if (window < 0 || histogram.interval.widest < window) return undefined;
  const cause = `an interval of ${describeInterval(histogram.interval)} is as long as the window`;
  return `${describePath(lineage(node))} has no two whole buckets to compare: ${cause}. Shorten the interval, or widen the range.`;
}
