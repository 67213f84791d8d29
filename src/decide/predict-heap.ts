import { type Facts, factsOn } from "../estimate/facts.ts";
import { bytesOf, isAutomata, isFetched, type Peak, peakOf } from "../estimate/heap/peak.ts";
import type { Shapes } from "../estimate/tree/tree.ts";
import type { Subject } from "../guards/rule.ts";
import { outlineOf } from "../measure/earlier-run.ts";
import { type Fetcher, probeHitSizes, probeOwnHits } from "../measure/hit-size.ts";
import { probeCount, sliceOf } from "../measure/match-count.ts";
import { ask, type Lesson, learn, type Probe, type Probing, taught } from "../measure/probe.ts";
import { probeKeysInIndex, probeKeysPerParent, probeSample, probeScale } from "../measure/sample.ts";
import { matching, wholeIndices } from "../measure/scope.ts";
import { windowOf } from "../measure/window.ts";
import { SHARDS_AT_ONCE } from "../search/engine.ts";
import { SHARE_WORTH_COUNTING } from "../search/policy.ts";

/** A sample serves a window that has slid by up to this share of its length. */
const SLIDE = 0.1;

const fetchersOf = ({ parts }: Peak): Fetcher[] => [
  ...new Set(parts.filter(isFetched).map(({ node }) => node ?? "page")),
];

const isWorthCounting = (bytes: number, { policy, searches = 1 }: Subject): boolean =>
  bytes * searches >= SHARE_WORTH_COUNTING * policy.memory.onNode && policy.memory.onNode < Infinity;

const needsSample = (peak: Peak, subject: Subject): boolean =>
  isWorthCounting(bytesOf(peak, isFetched), subject) ||
  bytesOf(peak, (part) => !isFetched(part) && !isAutomata(part)) >= subject.policy.memory.large;

/** Every search is asked this, of the worst that its facts allow. */
export const mayBeLarge = (peak: Peak, subject: Subject): boolean =>
  needsSample(peak, subject) || isWorthCounting(bytesOf(peak, isAutomata), subject);

/** Comes before any probe that holds the query, which would be the harm itself. */
export const hasLargeQuery = (subject: Subject): boolean =>
  isWorthCounting(SHARDS_AT_ONCE * subject.facts.automataBytes, subject);

/**
 * The facts from which the heap of a search that may be large is predicted. They hold a `sample` only where it still may
 * be once its hits are measured, and where a sample could be had.
 */
export function* sampleForHeap(subject: Subject, given: Facts, shapes: Shapes): Probing<Facts> {
  const { tree, policy, now, narrowed } = subject;
  const { search } = tree;
  let facts = given;
  const peak = (): Peak => peakOf(tree, facts, shapes);
  const isByQuery = (): boolean => mayBeLarge(peak(), subject) && !needsSample(peak(), subject);
  if (isByQuery()) return yield* sampleOfQuery(subject, facts);
  if (!policy.measure.enabled) return facts;

  function* take(probes: Probe<Lesson>[]): Probing<void> {
    ({ facts } = yield* learn({ facts, isWhole: true }, probes));
  }
  yield* take(probeHitSizes(tree, fetchersOf(peak()), narrowed.tierFilters, now));
  const scope = matching(search);
  const isUnweighed = fetchersOf(peak()).some((fetcher) => hitBytesOf(fetcher, facts) === undefined);
  if (isByQuery()) return yield* sampleOfQuery(subject, facts);
  if (!needsSample(peak(), subject) || (isUnweighed && tree.all.length === 0)) return facts;
  // Nothing tells how many a `knn` or a slice matches, so its page is taken to be full.
  if (!scope) return tree.all.length > 0 ? facts : { ...facts, sample: { documents: Infinity, shards: 1, scale: 1 } };

  const window = windowOf(search, now);
  const outline = `${outlineOf(search, now)} ${window && Math.floor(window.min / (SLIDE * (window.max - window.min + 1)))}`;
  const asStep = <Reading>(step: string, probes: Probe<Reading>[]): Probe<Reading>[] =>
    probes.map((probe) => ({ ...probe, sameAs: `${step} ${JSON.stringify(probe.body.aggs)} ${outline}` }));
  const [matches] = yield* ask(asStep("count", [probeCount(scope)]));
  if (!matches || (matches.isSlow && tree.all.length > 0 && fetchersOf(peak()).length === 0)) return facts;
  const sampled = matches.isFew ? scope : sliceOf(scope, matches, policy.buckets.max);
  const unsampled = facts;
  facts = { ...facts, sample: { documents: matches.documents, shards: Math.max(1, matches.shards), scale: 1 } };
  const fields = sampled ? asStep("fields", probeSample(tree, sampled, !matches.isFew)) : [];
  const lessons = yield* ask(sampled ? [...fields, ...probeKeysInIndex(tree, facts)] : []);
  if (lessons.includes(undefined) && largeHitsAtWorst(subject, unsampled, shapes)) return unsampled;
  facts = taught(facts, lessons);
  if (sampled && peak().bytes >= policy.memory.large)
    yield* take(asStep("parents", probeKeysPerParent(tree, sampled, facts)));
  if (peak().bytes <= policy.memory.onNode) return facts;

  const hits = fetchersOf(peak()).flatMap((fetcher, at) =>
    asStep(`hits ${at}`, [probeOwnHits(search, scope, fetcher, hitBytesOf(fetcher, facts) ?? 0)]),
  );
  yield* take([...hits, ...(matches.isFew || tree.all.length === 0 ? [] : asStep("scale", [probeScale(scope)]))]);
  return facts;
}

/**
 * A node that is busy with one large search is slow to answer the probes for the next, which is when they matter most.
 * So hits that are known to be large take their turn by the worst case, though nothing is refused on it.
 */
export function largeHitsAtWorst(subject: Subject, facts: Facts, shapes: Shapes): Peak | undefined {
  const isWeighed =
    facts.hitBytes !== undefined || subject.tree.all.some((node) => hitBytesOf(node, facts) !== undefined);
  if (!isWeighed) return undefined;
  const peak = peakOf(subject.tree, facts, shapes);
  const measured = bytesOf(peak, (part) => isFetched(part) && hitBytesOf(part.node ?? "page", facts) !== undefined);
  return isWorthCounting(measured, subject) ? peak : undefined;
}

const hitBytesOf = (fetcher: Fetcher, facts: Facts): number | undefined =>
  fetcher === "page" ? facts.hitBytes : factsOn(fetcher, facts).sampled?.hitBytes;

/** Each shard builds the query for itself. Where nothing tells how many there are, one is sure. */
export function* sampleOfQuery(
  { tree, policy, narrowed, facts: { shards: listed } }: Subject,
  facts: Facts,
): Probing<Facts> {
  const isAsked = listed === Infinity && policy.measure.enabled;
  const [matches] = yield* ask(isAsked ? [probeCount(wholeIndices(tree.search, narrowed.tierFilters))] : []);
  const shards = matches?.shards ?? (listed === Infinity ? 1 : listed);
  return { ...facts, sample: { documents: 0, shards: Math.max(1, shards), scale: 1 } };
}
