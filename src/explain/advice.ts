import type { DecisionInputs } from "../decide/decision.ts";
import { type Facts, factsOn } from "../estimate/facts.ts";
import { describeInterval } from "../estimate/tree/intervals.ts";
import { widthOf } from "../estimate/tree/keys.ts";
import { type Aggregation, describePath, lineage } from "../estimate/tree/tree.ts";
import { probeFields } from "../measure/fields.ts";
import { probeCount, sliceOf } from "../measure/match-count.ts";
import { ask, learn, type Probing } from "../measure/probe.ts";
import { matching } from "../measure/scope.ts";
import { formatCount } from "../search/units.ts";

const DEFAULT_SIZE = 10;

/** Where a search may not answer what its author meant to ask. It changes no request. */
export function* advise({ subject: { tree, policy }, evidence }: DecisionInputs): Probing<string[]> {
  const scope = policy.measure.enabled && tree.all.some(isSizeless) ? matching(tree.search) : undefined;
  const [matches] = yield* ask(scope ? [probeCount(scope)] : []);
  const sample = scope && matches && (matches.isFew ? scope : sliceOf(scope, matches, policy.buckets.max));
  const { facts } = yield* learn(evidence, sample ? probeFields(tree, sample, matches.isFew ? "all" : "slice") : []);
  return tree.all.flatMap((node) => onMissingSize(node, facts) ?? onLoneDerivative(node) ?? []);
}

const isSizeless = ({ type, params, shape }: Aggregation): boolean =>
  type === "terms" && params.size === undefined && shape.kind === "sized" && shape.mostKeys > DEFAULT_SIZE;

function onMissingSize(node: Aggregation, facts: Facts): string | undefined {
  const { seen, distinct } = factsOn(node, facts);
  if (!isSizeless(node) || !seen || seen.distinct <= DEFAULT_SIZE) return undefined;
  const values = `${seen.distinct === distinct ? "" : "at least "}${formatCount(seen.distinct)}`;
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
