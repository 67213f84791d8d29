import { STILL_RUNNING } from "../admission/in-flight.ts";
import { startTiming } from "../admission/load.ts";
import { LONG_WAIT } from "../admission/overtime.ts";
import type { Caller } from "../cluster/caller.ts";
import { SLOW } from "../cluster/history/times.ts";
import { historyKey } from "../cluster/history.ts";
import { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";
import { withBody } from "../search/search.ts";
import { lateEntry, splitEntry } from "../telemetry/decisions.ts";
import type { Call } from "./call.ts";
import { resultPathOf } from "./endpoints/routes.ts";
import { without } from "./http/url.ts";
import type { Item, Outcome, Run, Submission } from "./item.ts";
import { isPolled } from "./item.ts";
import type { Services } from "./services.ts";
import { cancelIfRunning, timeLimitOf } from "./time-limit.ts";
import type { Trial } from "./trial.ts";

/** A light search that takes this long, and several times as long as usual, has been slowed. */
const SLOWED = 500;

/**
 * Gives an item its answer, or leaves it open to be judged again. Only this writes what became of a search to the
 * history, the metrics and the log, and it counts each search once, as what its caller got.
 */
export function settle(call: Call, item: Item, outcome: Outcome): void {
  const { services } = call;
  switch (outcome.kind) {
    case "outdated":
      return;
    case "still-running":
      noteStillRunning(call, item);
      return;
    case "decided":
      settleDecision(services, item, outcome);
      break;
    case "unsplittable": {
      const key = item.decision?.split?.key;
      if (key && outcome.isLasting) services.history.notePieces(key, "impossible", item.policy as Policy, Date.now());
      item.restriction ??= "no-split";
      break;
    }
    case "joined":
      services.metrics.split(outcome.pieces);
      item.answer = outcome.answer;
      endSplit(item, outcome.pieces);
      break;
    default:
      settleRun(call, item, outcome);
  }
  if (!item.answer) return;
  if (outcome.kind !== "running" || !item.submission) count(services, item);
  if (isPolled(item)) keepForPolls(services, item);
}

function settleDecision(services: Services, item: Item, { decision, learned }: Outcome & { kind: "decided" }): void {
  if (learned) services.history.noteDecision(...learned);
  if (learned?.[1].inputs.evidence.source === "history") services.metrics.measured("cached");
  item.answer = decision?.action === "reject" ? decision.error : decision?.refusal;
  const keepsReply = item.isLastRun && !item.answer;
  if (keepsReply) item.answer = "cluster";
  // The caller is told of no rewrite that was never sent.
  if (!keepsReply || decision?.action !== "rewrite") item.decision = decision;
}

function settleRun(call: Call, item: Item, run: Run): void {
  const { history, metrics } = call.services;
  const { decision } = item;
  const now = Date.now();
  const trial = decision?.trial;
  const policy = item.policy as Policy;
  if (run.asyncId && decision) item.submission ??= submissionOf(call, item, run.asyncId);
  if (run.kind !== "running") clearTimeout(item.submission?.timer);
  if (run.kind === "running") {
    item.answer = "cluster";
    handOverTurn(call, item);
    const hasRunLong = run.asyncId && performance.now() - (item.sentAt ?? Infinity) >= STILL_RUNNING;
    if (hasRunLong && !wasBehindQueue(call, item)) noteStillRunning(call, item);
    return;
  }
  // A poll of a search that an earlier poll has settled.
  const isNews = !item.submission?.isCounted;
  if (isNews) noteTime(call, item, run, now);
  if (run.kind === "over-limit" && trial) {
    if (isNews) metrics.tried("over");
    item.proof = { limit: Math.min(run.limit, policy.buckets.max), wasCapped: trial.wasCapped };
    history.noteOver(keyOf(call, trial, policy), withBody(trial.narrowed), item.proof, policy, now);
    item.isLastRun ||= run.isLastRun || policy.mode === "observe" || !mayRepeat(call, item);
    if (item.isLastRun && policy.mode === "enforce" && item.restriction !== "no-edit") item.restriction = "no-cap";
    if (item.submission && !item.isLastRun) leaveSubmission(call, item, item.submission);
    return;
  }
  if (run.kind === "answered" && trial && isNews) {
    if (trial.isInDoubt) metrics.tried("held");
    if (trial.key) history.noteWithin(trial.key, policy, now);
  }
  // A search that trips a circuit breaker is run in pieces from then on.
  if (run.kind === "failed" && run.hasTrippedBreaker && trial)
    history.notePieces(keyOf(call, trial, policy), "needed", policy, now);
  const error = run.kind === "failed" ? run.error : undefined;
  item.answer = error ?? (decision?.action === "reject" ? decision.error : "cluster");
  if (decision?.split) endSplit(item, error instanceof GuardError ? error : undefined);
  else if (error instanceof GuardError && error.status === 400) rejectLate(call.caller, item, error);
}

/** For a rule that a search is seen to break only beside others, or as it runs. */
function rejectLate(caller: Caller, item: Item, error: GuardError): void {
  const { decision, search, policy } = item;
  if (!decision || !search || !policy) return;
  item.decision = {
    ...decision,
    action: "reject",
    notes: [],
    error,
    entry: lateEntry(caller, policy, withBody(search), decision.cost, error),
  };
}

function submissionOf(call: Call, item: Item, id: string): Submission {
  const { caller, services } = call;
  const [path, limit] = [resultPathOf(call, id), timeLimitOf(item.policy)];
  const submission: Submission = { id, path, account: caller.account, turn: undefined, isCounted: false };
  if (!path || !limit) return submission;
  const cancel = async (): Promise<void> => {
    if (!(await cancelIfRunning(caller, services, path))) return;
    submission.error = limit.error;
    rejectLate(caller, item, limit.error);
    count(services, item);
    keepForPolls(services, item);
  };
  submission.timer = setTimeout(cancel, (item.sentAt ?? 0) + limit.ms - performance.now()).unref();
  return submission;
}

/** The asynchronous search has failed, and another takes its place. */
function leaveSubmission({ route, params }: Call, item: Item, submission: Submission): void {
  submission.turn?.end();
  if (route.endpoint !== "poll") item.submission = undefined;
  else if (item.search) {
    // It is the poll that says how the results are written.
    const asked = [
      ...without(item.search.params, "typed_keys"),
      ...[...params].filter(([name]) => name === "typed_keys"),
    ];
    item.search = { ...item.search, params: new Map(asked) };
    item.isRunAgain = true;
    if (item.restriction === "no-split") item.restriction = undefined;
  }
}

const keyOf = ({ caller }: Call, trial: Trial, policy: Policy): string =>
  trial.key ?? historyKey(caller, withBody(trial.narrowed), policy, Date.now());

/** A search only reads. But its credentials may work only once, and a pipeline or a plugin may write. */
const mayRepeat = ({ caller }: Call, { search, submission }: Item): boolean =>
  caller.credentials !== "single-use" &&
  (!submission || submission.path !== undefined) &&
  !search?.params.has("search_pipeline") &&
  !/"(?:search_pipeline|ext)"\s*:/.test(search?.text ?? "");

/** Only a success says how long a search takes, and only by the engine's own `took`. */
function noteTime(call: Call, item: Item, run: Run, now: number): void {
  const { history, turns } = call.services;
  const { decision, sentAt } = item;
  const load = decision?.load;
  if (!load || sentAt === undefined || run.kind !== "answered") return;
  const elapsed = performance.now() - sentAt;
  // Where the reply has no `took`, as a count's, the clock can show only that it was not slow.
  const took = run.took ?? (elapsed < SLOW && !isPolled(item) ? elapsed : undefined);
  if (took === undefined || (took < SLOW && !load.timed)) return;
  const timed = startTiming(load, call.caller, now);
  const usual = history.times.of(timed.key, now).took ?? Infinity;
  if (!call.turn && usual < SLOWED / 2) turns.noteLight(took >= Math.max(SLOWED, 4 * usual), sentAt);
  const shards = run.shards || undefined;
  history.times.noteRun(
    timed,
    {
      took,
      cost: load.cost,
      shards,
      sentAt: now - elapsed,
      wasBehindQueue: took >= SLOW && wasBehindQueue(call, item, shards),
    },
    now,
  );
  if (shards) history.times.noteShards(load.search.targets, shards);
}

function noteStillRunning({ caller, services }: Call, { decision }: Item): void {
  const now = Date.now();
  if (decision?.load) services.history.times.noteStillRunning(startTiming(decision.load, caller, now), now);
}

/** Without node statistics, the heavy searches of others are the only sign of a queue. */
function wasBehindQueue(
  { flight, turn, services: { turns } }: Call,
  { submission, sentAt = 0 }: Item,
  shards = 0,
): boolean {
  if (!turns.room) return !turn && !submission?.turn && turns.hasRunSince(sentAt);
  const { at, length } = turns.reports.lastQueue;
  // A queue that is longer than its own shards is that of others, be it on one node only.
  return flight?.isBehindQueue || (at >= sentAt && length >= shards);
}

function endSplit(item: Item, end: number | GuardError | undefined): void {
  if (!item.decision?.entry) return;
  const decision = { ...item.decision, entry: splitEntry(item.decision.entry, end) };
  if (end instanceof GuardError) item.decision = { ...decision, action: "reject", error: end };
  else item.decision = end === undefined ? decision : { ...decision, pieces: end };
}

/** An asynchronous search runs on after its submit. Its polls may never come, or reach another process. */
function handOverTurn(call: Call, { submission, decision }: Item): void {
  if (!submission || !call.turn) return;
  submission.turn = call.turn;
  call.turn = undefined;
  const key = decision?.load?.timed?.key;
  const { took = LONG_WAIT } = key ? call.services.history.times.of(key, Date.now()) : {};
  setTimeout(submission.turn.end, Math.min(took, LONG_WAIT)).unref();
}

function count({ decisions }: Services, { decision, submission }: Item): void {
  if (decision?.entry && !submission?.isCounted) decisions.count(decision.entry);
  submission?.turn?.end();
  if (submission) submission.isCounted = true;
}

function keepForPolls(services: Services, item: Item): void {
  const kept = { ...item, answer: undefined };
  services.asyncSearches.keep(kept, () => count(services, kept));
}
