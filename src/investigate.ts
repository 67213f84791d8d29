import { type Classification, classify } from "./estimate/classification.ts";
import { type Estimate, estimate, fits } from "./estimate/estimate.ts";
import { type Facts, factsOf, withAssumptions } from "./estimate/facts.ts";
import { type Shapes, shapeOf, type Tree } from "./estimate/tree/tree.ts";
import { guard } from "./guards/guards.ts";
import { provedOver } from "./guards/proved-over.ts";
import type { Finding } from "./guards/rule.ts";
import { type EarlierRun, factsFromHistory, type Pieces, type Proof } from "./measure/earlier-run.ts";
import { measure } from "./measure/measure.ts";
import type { Measurement, Probing } from "./measure/probe.ts";
import { isWorthFitting } from "./rewriters/fit-to-data.ts";
import type { Context } from "./search/context.ts";
import type { Json } from "./search/json.ts";
import type { Policy } from "./search/policy.ts";
import type { Search } from "./search/search.ts";

/** What has already happened to a search, or to others with its outline. */
export interface History {
  /** From a trial of this very search. */
  proof?: Proof | undefined;
  /** `isEvident` where the request alone decides, so that only a proof is of interest. */
  earlierRun?(search: Search, isEvident: boolean): EarlierRun | undefined;
  /** `isSmall` where it is no larger than one piece. */
  pieces?(search: Search, isSmall: boolean): Pieces | undefined;
}

/** All that is known of a search once nothing is left to ask. */
export interface Evidence {
  facts: Facts;
  /** In the shapes that were investigated. */
  estimate: Estimate;
  /** The policy without the limits that the search is not proved to break. */
  enforced: Policy;
  /** Undefined where the search may go as it is. */
  finding: Finding | undefined;
  warnings: string[];
  source: "request" | "history" | "measurement";
  /** Nothing that was asked went unanswered. */
  isWhole: boolean;
  proof: Proof | undefined;
  /** The engine answered this caller's last search with its outline within the budget. */
  wasWithin: boolean;
}

const NOT_MEASURED = "not measured, so the worst case was assumed";
const TOO_RISKY = "too risky to try, so its upper bound decided";

export function* investigate(
  tree: Tree,
  shapes: Shapes,
  tierFilters: Json[],
  context: Context,
  history: History,
): Probing<Evidence> {
  const { policy, now } = context;
  const given = factsOf(tree.search, context.cluster);
  const first = estimate(tree, given, shapes);
  const wantsBounds = policy.sizes.fitToData && tree.all.some((node) => isWorthFitting(shapeOf(node, shapes)));
  const isWithin = !wantsBounds && fits(first, policy);

  const isEvident = isWithin || (!wantsBounds && isPlainlyOver(tree, first, policy));
  const earlier = history.proof || tree.all.length === 0 ? undefined : history.earlierRun?.(tree.search, isEvident);
  const remembered = earlier && (yield* factsFromHistory(earlier, tree, given, policy, now));
  const proof = history.proof ?? (remembered && earlier?.proof);
  if (isWithin && !proof) return fromRequest(given, first, policy);

  const weighed = new Map<Facts, Classification>();
  const weigh = (facts: Facts): Classification => {
    const classification = weighed.get(facts) ?? classify(tree, facts, shapes, policy, proof !== undefined);
    weighed.set(facts, classification);
    return classification;
  };
  const isPlain = !remembered && !isWithin && isEvident;
  const source = remembered ? "history" : isPlain || !policy.measure.enabled ? "request" : "measurement";
  const wasWithin = earlier?.outcome === "within";
  const inquiry = { tree, policy, now, tierFilters, weigh, wantsBounds, wasWithin };
  const known: Measurement =
    source === "measurement" ? yield* measure(inquiry, given) : (remembered ?? { facts: given, isWhole: isPlain });
  const facts = withAssumptions(tree, known.facts);
  const classification = weigh(facts);
  const { enforced, finding, warnings } = judged(classification, known.isWhole, policy, proof);
  return {
    facts,
    estimate: classification.estimate,
    enforced,
    finding,
    warnings,
    source,
    isWhole: known.isWhole,
    proof,
    wasWithin,
  };
}

/** Time buckets that the request itself asks for. No measurement would make their cap much better. */
function isPlainlyOver({ all }: Tree, { least, response }: Estimate, { buckets }: Policy): boolean {
  const isAllTime = all.every(({ shape }) => shape.kind !== "histogram" || shape.isDate);
  return least > buckets.max && isAllTime && (buckets.onExcess === "reject" || response <= 2 * least);
}

function judged(
  classification: Classification,
  isWhole: boolean,
  policy: Policy,
  proof: Proof | undefined,
): Pick<Evidence, "enforced" | "finding" | "warnings"> {
  const { estimate, isOver, isOverOnShard, memoryRisk } = classification;
  const { enabled, onFailure } = policy.measure;
  if (!isWhole && onFailure === "pass" && !isOver) return { enforced: policy, finding: undefined, warnings: [] };

  const assumesWorst = !isWhole && (onFailure === "bound" || !enabled);
  const limitsBuckets = isOver || assumesWorst || memoryRisk === "empty-buckets";
  const max = limitsBuckets ? Math.min(policy.buckets.max, proof?.limit ?? Infinity) : Infinity;
  const maxPerShard = limitsBuckets || isOverOnShard ? policy.buckets.maxPerShard : Infinity;
  const isAsWritten = max === policy.buckets.max && maxPerShard === policy.buckets.maxPerShard;
  const enforced = isAsWritten ? policy : { ...policy, buckets: { ...policy.buckets, max, maxPerShard } };
  const bounded = guard(estimate, enforced);
  const isSurprise = proof && (proof.wasCapped || estimate.cost <= max);
  const finding = isSurprise ? { rule: provedOver, value: estimate.cost, limit: max } : bounded;
  const warnings = [];
  if (finding && !isWhole && enabled) warnings.push(NOT_MEASURED);
  if (memoryRisk && !assumesWorst && !isOver) warnings.push(TOO_RISKY);
  return { enforced, finding, warnings };
}

const fromRequest = (facts: Facts, known: Estimate, policy: Policy): Evidence => ({
  facts,
  estimate: known,
  enforced: policy,
  finding: undefined,
  warnings: [],
  source: "request",
  isWhole: true,
  proof: undefined,
  wasWithin: false,
});

/** For a search that is rejected whatever the data. */
export function unexamined(tree: Tree, { cluster, policy }: Context): Evidence {
  const facts = factsOf(tree.search, cluster);
  return fromRequest(facts, estimate(tree, facts), policy);
}

/** As if no trial could be run. */
export function atWorst(evidence: Evidence, policy: Policy): Evidence {
  const warnings = evidence.isWhole ? [] : [NOT_MEASURED];
  return { ...evidence, enforced: policy, finding: guard(evidence.estimate, policy), warnings };
}
