import { type Classification, classify } from "../estimate/classification.ts";
import { type Estimate, fits } from "../estimate/estimate.ts";
import { type Facts, withAssumptions } from "../estimate/facts.ts";
import { shapeOf } from "../estimate/tree/tree.ts";
import type { Finding, Subject } from "../guards/rule.ts";
import { check } from "../guards/rules.ts";
import { type EarlierRun, measurementOf, type Pieces, type Proof, stillApplies } from "../measure/earlier-run.ts";
import { probeCount } from "../measure/match-count.ts";
import { measure } from "../measure/measure.ts";
import type { Measurement, Probing } from "../measure/probe.ts";
import { ask } from "../measure/probe.ts";
import { matching } from "../measure/scope.ts";
import { isWorthFitting } from "../rewriters/fit-to-data.ts";
import { mayCap, mayEdit } from "../search/context.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";

/** What has already happened to a search, or to others with its outline. */
export interface SearchHistory {
  /** From a trial of this very search. */
  proof?: Proof | undefined;
  /** `isEvident` where the request alone decides, so that only a proof is of interest. */
  earlierRun?(search: Search, isEvident: boolean): EarlierRun | undefined;
  pieces?(search: Search): Pieces | undefined;
}

/** All that is known of a search once nothing is left to ask. */
export interface Evidence {
  facts: Facts;
  /** As `facts` has them, but `Infinity` where those only assume. */
  shards: number;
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

export function* investigate(subject: Subject, history: SearchHistory): Probing<Evidence> {
  const { tree, shapes, facts: given, policy, now } = subject;
  const wantsBounds =
    policy.sizes.fitToData && mayEdit(subject) && tree.all.some((node) => isWorthFitting(shapeOf(node, shapes)));
  const isWithin = !wantsBounds && fits(subject.estimate, policy);

  const isEvident = isWithin || (!wantsBounds && isPlainlyOver(subject));
  const earlier = history.proof || tree.all.length === 0 ? undefined : history.earlierRun?.(tree.search, isEvident);
  const applies = earlier && (yield* stillApplies(earlier, tree.search, policy, now));
  const proof = history.proof ?? (applies ? earlier.proof : undefined);
  if (isWithin && !proof) return unmeasured(subject);

  const classified = new Map<Facts, Classification>();
  const weigh = (facts: Facts): Classification => {
    const known = classified.get(facts) ?? classify(tree, facts, shapes, policy, proof !== undefined);
    classified.set(facts, known);
    return known;
  };
  const remembered = applies ? measurementOf(earlier, tree, given) : undefined;
  const isPlain = !remembered && !isWithin && isEvident;
  const source = remembered ? "history" : isPlain || !policy.measure.enabled ? "request" : "measurement";
  const wasWithin = earlier?.outcome === "within";
  const { isWhole, facts: measured }: Measurement =
    source === "measurement"
      ? yield* measure(
          { tree, context: subject, tierFilters: subject.narrowed.tierFilters, weigh, wantsBounds, wasWithin },
          given,
        )
      : (remembered ?? { facts: given, isWhole: isPlain });
  const facts = withAssumptions(tree, measured);
  const classification = weigh(facts);
  const { estimate } = classification;
  const { enforced, finding, warnings } = judged({ ...subject, facts, estimate, proof }, classification, isWhole);
  return { facts, shards: measured.shards, estimate, enforced, finding, warnings, source, isWhole, proof, wasWithin };
}

/** Time buckets that the request itself asks for. No measurement would make their cap much better. */
function isPlainlyOver(subject: Subject): boolean {
  const { least, response } = subject.estimate;
  const isAllTime = subject.tree.all.every(({ shape }) => shape.kind !== "histogram" || shape.isDate);
  return least > subject.policy.buckets.max && isAllTime && (!mayCap(subject) || response <= 2 * least);
}

function judged(
  subject: Subject,
  { isOver, isOverOnShard, memoryRisk }: Classification,
  isWhole: boolean,
): Pick<Evidence, "enforced" | "finding" | "warnings"> {
  const { policy, proof } = subject;
  const { enabled, onFailure } = policy.measure;
  if (!isWhole && onFailure === "pass" && !isOver) return { enforced: policy, finding: undefined, warnings: [] };

  const assumesWorst = !isWhole && (onFailure === "bound" || !enabled);
  const limitsBuckets = isOver || assumesWorst || memoryRisk === "empty-buckets";
  const max = limitsBuckets ? Math.min(policy.buckets.max, proof?.limit ?? Infinity) : Infinity;
  const maxPerShard = limitsBuckets || isOverOnShard ? policy.buckets.maxPerShard : Infinity;
  const isAsWritten = max === policy.buckets.max && maxPerShard === policy.buckets.maxPerShard;
  const enforced = isAsWritten ? policy : { ...policy, buckets: { ...policy.buckets, max, maxPerShard } };
  const finding = check("budget", isAsWritten ? subject : { ...subject, policy: enforced });
  const warnings = [];
  if (finding && !isWhole && enabled) warnings.push(NOT_MEASURED);
  if (memoryRisk && !assumesWorst && !isOver) warnings.push(TOO_RISKY);
  return { enforced, finding, warnings };
}

/** For a search that its request alone decides. */
export const unmeasured = ({ facts, estimate, policy }: Subject): Evidence => ({
  facts,
  shards: facts.shards,
  estimate,
  enforced: policy,
  finding: undefined,
  warnings: [],
  source: "request",
  isWhole: true,
  proof: undefined,
  wasWithin: false,
});

/** As if no trial could be run. */
export function atWorst(evidence: Evidence, subject: Subject): Evidence {
  const { facts, estimate, isWhole } = evidence;
  const finding = check("budget", { ...subject, facts, estimate });
  return { ...evidence, enforced: subject.policy, finding, warnings: isWhole ? [] : [NOT_MEASURED] };
}

/** `hits.max` counts a `top_hits` once for each shard. */
export function* withShardsThatFetch({ tree, policy }: Subject, evidence: Evidence): Probing<Evidence> {
  const isNeeded = evidence.shards === Infinity && tree.all.some(({ type }) => type === "top_hits");
  const scope = isNeeded && policy.measure.enabled ? matching(tree.search) : undefined;
  const [matches] = yield* ask(scope ? [probeCount(scope)] : []);
  return matches
    ? { ...evidence, shards: matches.shards, facts: { ...evidence.facts, shards: matches.shards } }
    : evidence;
}
