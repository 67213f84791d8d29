import type { Classification } from "../estimate/classification.ts";
import { countingOf } from "../estimate/count/counting.ts";
import { withoutEmpty } from "../estimate/count/empty.ts";
import { countLeast } from "../estimate/count/least.ts";
import { type Facts, factsOn, withFacts } from "../estimate/facts.ts";
import { hasBuckets, isOpenEnded } from "../estimate/tree/shapes.ts";
import { type Aggregation, AS_ASKED, lineage, type Tree } from "../estimate/tree/tree.ts";
import { type Context, mayCap } from "../search/context.ts";
import type { Json } from "../search/json.ts";
import { probeBesideHistograms, probeFields } from "./fields.ts";
import { probeBounds, probeOutliers, probeSmallFields, probeSpans } from "./indices.ts";
import { probeCount, sliceOf } from "./match-count.ts";
import { probeNestedCardinality } from "./nested-cardinality.ts";
import { mayBeSparse, probeOccupied } from "./occupied.ts";
import { ask, learn, type Measurement, type Probing } from "./probe.ts";
import { matching } from "./scope.ts";

/** One search to measure. */
export interface Inquiry {
  tree: Tree;
  context: Context;
  /** Queries that keep a probe off the excluded tiers. */
  tierFilters: Json[];
  weigh(facts: Facts): Classification;
  /** Upper bounds are wanted even where the search fits. */
  wantsBounds: boolean;
  /** It stayed within the budget when it last ran, so only a memory risk is worth a look. */
  wasWithin: boolean;
}

/** Asks the cheapest questions first. Only few documents, a memory risk, or what may be mostly gaps get a full scan. */
export function* measure(inquiry: Inquiry, given: Facts): Probing<Measurement> {
  const { tree, context, tierFilters, weigh, wantsBounds } = inquiry;
  const { policy, now } = context;
  let known: Measurement = { facts: given, isWhole: true };
  const classification = (): Classification => weigh(known.facts);
  const isSettled = ({ fits, memoryRisk, isOver } = classification()): boolean =>
    !wantsBounds && (fits || (inquiry.wasWithin && !memoryRisk && !isOver));

  if (isSettled()) return known;
  known = yield* learn(known, [...probeBounds(tree), ...probeSpans(tree, given, tierFilters, now)]);
  if (!known.isWhole && classification().memoryRisk)
    known = yield* learn(known, probeOutliers(tree, known.facts, tierFilters, now));
  const scope = matching(tree.search);
  if (isSettled() || !scope) return known;

  const [matches] = yield* ask([probeCount(scope)]);
  if (!matches) return { ...known, isWhole: false };
  known = { ...known, facts: { ...known.facts, shards: matches.shards } };
  if (matches.isSlow && !classification().memoryRisk && !classification().isOver) return known;
  const sample = matches.isFew ? scope : sliceOf(scope, matches, policy.buckets.max);
  if (sample) known = yield* learn(known, probeFields(tree, sample, matches.isFew ? "all" : "slice"));
  if (sample && !classification().fits && !classification().isOver) {
    known = yield* learn(known, probeNestedCardinality(tree, sample, known.facts, policy.buckets.max));
  }

  if (!matches.isFew) {
    const { isOver, memoryRisk } = classification();
    const isWorthListing = isOver ? mayCap(context) : wouldProveOver(inquiry, known.facts);
    if (isWorthListing || memoryRisk || wantsBounds)
      known = yield* learn(known, probeSmallFields(tree, known.facts, tierFilters, now));
    if (classification().memoryRisk) known = yield* learn(known, probeFields(tree, scope, "all"));
  }
  if (!known.isWhole && classification().memoryRisk) known = yield* learn(known, probeBesideHistograms(tree, scope));

  let nodes = worthCounting(tree, classification(), matches.isFew);
  if (sample && !matches.isFew && !classification().memoryRisk)
    nodes = yield* mayBeSparse(nodes, tree, sample, known.facts);
  return yield* learn(known, probeOccupied(nodes, scope, known.facts));
}

/** Whether it would be proof enough to know that no field has more values than were seen. */
function wouldProveOver({ tree, context: { policy } }: Inquiry, facts: Facts): boolean {
  const presumed = tree.all.map((node) => [node, { distinct: factsOn(node, facts).seen?.distinct }] as const);
  return countLeast(tree.roots, countingOf(withFacts(facts, presumed), AS_ASKED)) > policy.buckets.max;
}

/** The buckets that hold sketches; and histograms whose excess may be all gaps, which no cap should paper over. */
function worthCounting(tree: Tree, { memoryRisk, isOver }: Classification, isFew: boolean): Aggregation[] {
  const sketches =
    memoryRisk === "memory" ? tree.all.filter(({ shape }) => shape.kind === "metric" && shape.sketch) : [];
  const holders = sketches.flatMap((node) => lineage(node).findLast(({ shape }) => hasBuckets(shape)) ?? []);
  const gapped = isOver || memoryRisk === "empty-buckets" ? withoutEmpty(tree, AS_ASKED).changed : [];
  return [
    ...new Set([
      ...holders,
      ...gapped.filter(({ shape }) => shape.kind === "histogram" && (isFew || isOpenEnded(shape))),
    ]),
  ];
}
