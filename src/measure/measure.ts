import { countingOf } from "../estimate/count/counting.ts";
import { withoutEmpty } from "../estimate/count/empty.ts";
import { countLeast } from "../estimate/count/least.ts";
import { type Facts, factsOn, withFacts } from "../estimate/facts.ts";
import type { Standing } from "../estimate/standing.ts";
import { hasBuckets, isOpenEnded } from "../estimate/tree/shapes.ts";
import { type Aggregation, AS_ASKED, lineage, type Tree } from "../estimate/tree/tree.ts";
import type { Json } from "../search/json.ts";
import type { Policy } from "../search/policy.ts";
import { probeCensus, sliceOf } from "./census.ts";
import { probeBesideHistograms, probeFields } from "./fields.ts";
import { probeBounds, probeOutliers, probeSmallFields, probeSpans } from "./indices.ts";
import { probeNests } from "./nests.ts";
import { mayBeSparse, probeOccupied } from "./occupied.ts";
import { ask, learn, type Measurement, type Probing } from "./probe.ts";
import { matching } from "./scope.ts";

/** One search to measure. */
export interface Inquiry {
  tree: Tree;
  policy: Policy;
  now: number;
  /** Queries that keep a probe off the excluded tiers. */
  fences: Json[];
  weigh(facts: Facts): Standing;
  /** Upper bounds are wanted even where the search fits. */
  wantsBounds: boolean;
  /** Its shape stayed within the budget when it last ran, so only a hazard is worth a look. */
  hasHeld: boolean;
}

/** Asks the cheapest questions first. Only few documents, a hazard, or what may be mostly gaps get a full scan. */
export function* measure(inquiry: Inquiry, given: Facts): Probing<Measurement> {
  const { tree, policy, now, fences, weigh, wantsBounds } = inquiry;
  let known: Measurement = { facts: given, isWhole: true };
  const standing = (): Standing => weigh(known.facts);
  const isSettled = ({ fits, hazard, isOver } = standing()): boolean =>
    !wantsBounds && (fits || (inquiry.hasHeld && !hazard && !isOver));

  if (isSettled()) return known;
  known = yield* learn(known, [...probeBounds(tree), ...probeSpans(tree, given, fences, now)]);
  if (!known.isWhole && standing().hazard) known = yield* learn(known, probeOutliers(tree, known.facts, fences, now));
  const scope = matching(tree.search);
  if (isSettled() || !scope) return known;

  const [census] = yield* ask([probeCensus(scope)]);
  if (!census) return { ...known, isWhole: false };
  known = { ...known, facts: { ...known.facts, shards: census.shards } };
  if (census.isSlow && !standing().hazard && !standing().isOver) return known;
  const sample = census.isFew ? scope : sliceOf(scope, census, policy.buckets.max);
  if (sample) known = yield* learn(known, probeFields(tree, sample, census.isFew ? "all" : "slice"));
  if (sample && !standing().fits && !standing().isOver) {
    known = yield* learn(known, probeNests(tree, sample, known.facts, policy.buckets.max));
  }

  if (!census.isFew) {
    const { isOver, hazard } = standing();
    const isWorthListing = isOver ? policy.buckets.onExcess !== "reject" : wouldConvict(inquiry, known.facts);
    if (isWorthListing || hazard || wantsBounds)
      known = yield* learn(known, probeSmallFields(tree, known.facts, fences, now));
    if (standing().hazard) known = yield* learn(known, probeFields(tree, scope, "all"));
  }
  if (!known.isWhole && standing().hazard) known = yield* learn(known, probeBesideHistograms(tree, scope));

  let nodes = worthCounting(tree, standing(), census.isFew);
  if (sample && !census.isFew && !standing().hazard) nodes = yield* mayBeSparse(nodes, tree, sample, known.facts);
  return yield* learn(known, probeOccupied(nodes, scope, known.facts));
}

/** Whether it would be proof enough to know that no field has more values than were seen. */
function wouldConvict({ tree, policy }: Inquiry, facts: Facts): boolean {
  const presumed = tree.all.map((node) => [node, { distinct: factsOn(node, facts).seen?.distinct }] as const);
  return countLeast(tree.roots, countingOf(withFacts(facts, presumed), AS_ASKED)) > policy.buckets.max;
}

/** The buckets that hold sketches; and histograms whose excess may be all gaps, which no cap should paper over. */
function worthCounting(tree: Tree, { hazard, isOver }: Standing, isFew: boolean): Aggregation[] {
  const sketches = hazard === "memory" ? tree.all.filter(({ shape }) => shape.kind === "metric" && shape.sketch) : [];
  const holders = sketches.flatMap((node) => lineage(node).findLast(({ shape }) => hasBuckets(shape)) ?? []);
  const gapped = isOver || hazard === "empty-buckets" ? withoutEmpty(tree, AS_ASKED).changed : [];
  return [
    ...new Set([
      ...holders,
      ...gapped.filter(({ shape }) => shape.kind === "histogram" && (isFew || isOpenEnded(shape))),
    ]),
  ];
}
