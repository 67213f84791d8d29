import type { Caller } from "../cluster/caller.ts";
import { historyKey } from "../cluster/history.ts";
import type { Result } from "../execution/execution.ts";
import { GuardError } from "../search/errors.ts";
import type { JsonObject } from "../search/json.ts";
import type { Policy } from "../search/policy.ts";
import { withBody } from "../search/search.ts";
import { lateEntry, splitEntry } from "../telemetry/decisions.ts";
import { accountFor } from "./accounting.ts";
import type { Call } from "./call.ts";
import { asyncPathsOf } from "./endpoints/routes.ts";
import { followAsync } from "./follow-async.ts";
import { without } from "./http/url.ts";
import type { Item, Outcome, Run, Submission } from "./item.ts";
import { accountsOf, isPolled } from "./item.ts";
import type { Services } from "./services.ts";
import { timeLimitOf } from "./time-limit.ts";
import type { Trial } from "./trial.ts";

/**
 * Gives an item its answer, or leaves it open to be judged again. Only this writes what became of a search to the
 * history, the metrics and the log, and it counts each search once, as what its caller got.
 */
export function settle(call: Call, item: Item, outcome: Outcome): void {
  const { services } = call;
  switch (outcome.kind) {
    case "outdated":
      return;
    case "poll-failed":
      item.answer = outcome.error ?? "cluster";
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
  if (!isPolled(item)) return;
  keepForPolls(services, item);
  // A poll renews the record without waiting for that.
  const isRunning = outcome.kind === "running" && outcome.asyncId !== undefined;
  if (call.route.endpoint !== "poll") call.sharing = services.submissions.shared?.write(item, isRunning);
  else if (isRunning) void services.submissions.shared?.write(item, true);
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
  if (run.asyncId) item.submission ??= submissionOf(call, item, run.asyncId);
  if (run.asyncId && run.kind === "running" && item.submission) follow(call, item, item.submission);
  const execution = item.submission?.execution;
  if (run.kind === "running") {
    item.answer = "cluster";
    if (execution && run.asyncId) execution.seenRunningAt = performance.now();
    return;
  }
  if (execution) {
    execution.result = resultOf([run], false);
    call.services.scheduler.end(execution);
  }
  if (run.kind === "answered" && run.took !== undefined) item.tookMs = (item.tookMs ?? 0) + run.took;
  item.hasFailed = run.kind === "failed" || run.kind === "over-limit";
  // An earlier poll may have settled the search already.
  const isNews = !item.submission?.isCounted;
  if (run.kind === "over-limit" && trial) {
    if (isNews) metrics.tried("over");
    item.proof = { limit: Math.min(run.limit, policy.buckets.max), wasCapped: trial.wasCapped };
    history.noteOver(keyOf(call, trial, policy), withBody(trial.narrowed), item.proof, policy, now);
    item.isLastRun ||= run.isLastRun || policy.mode === "observe" || !mayRepeat(call, item);
    if (item.isLastRun && policy.mode === "enforce" && item.restriction !== "no-edit") item.restriction = "no-cap";
    if (item.submission && !item.isLastRun) leaveSubmission(call, item);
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
  const [paths, limit] = [asyncPathsOf(call, id), item.isUnjudged ? undefined : timeLimitOf(item.policy)];
  const ranFor = performance.now() - (call.execution.grant?.startedAt ?? call.startedAt);
  return {
    id,
    paths,
    isRepeatable: call.route.endpoint === "async-search",
    accounts: accountsOf(call.caller),
    timeLimit: limit && { at: Date.now() - ranFor + limit.ms, error: limit.error },
    execution: undefined,
    isCounted: false,
  };
}

/** A search that runs on keeps its record. A replica that adopts it watches its time too, as the first may be gone. */
function follow({ caller, services, execution, route }: Call, item: Item, submission: Submission): void {
  const { paths, timeLimit, isFollowed } = submission;
  if (isFollowed || (route.endpoint === "poll" && !timeLimit)) return;
  [submission.isFollowed, submission.execution] = [true, execution];
  if (route.endpoint === "poll" && timeLimit) execution.cancelAfter(timeLimit.at - Date.now(), timeLimit.error);
  const beforeDeleting = async (error: GuardError): Promise<void> => {
    submission.error = error;
    await services.submissions.shared?.write(item, true);
  };
  void followAsync(services, execution, paths, beforeDeleting).then((wasDeleted) => {
    submission.execution = undefined;
    if (wasDeleted && submission.error) {
      rejectLate(caller, item, submission.error);
      count(services, item);
      keepForPolls(services, item);
    }
    if (route.endpoint === "poll") return;
    const ended = { ...item, hasFailed: execution.result?.hasSucceeded === false };
    accountFor(services, caller, execution, [ended], { replyBytes: 0, isCounted: true, hasRun: true });
  });
}

/** The asynchronous search has failed, and another takes its place. */
function leaveSubmission({ route, params }: Call, item: Item): void {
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
  (!submission || submission.isRepeatable) &&
  !search?.params.has("search_pipeline") &&
  !(search && runsPlugins(withBody(search).body));

const runsPlugins = ({ search_pipeline, ext }: JsonObject): boolean =>
  search_pipeline !== undefined || ext !== undefined;

/** Only a success proves a search quick. `trustsUnread` takes a reply that was not examined for one. */
export function resultOf(runs: readonly Run[], trustsUnread: boolean): Result {
  const answers = runs.filter((run) => run.kind === "answered");
  const isUnread = runs.every(({ kind }) => kind === "unknown");
  const shards = answers.reduce((sum, answer) => sum + (answer.shards ?? 0), 0) / answers.length || 0;
  // The searches of an `_msearch` may have run one after another, so only the clock times them all.
  const tookMs = runs.length === 1 ? answers[0]?.took : undefined;
  return { tookMs, shards, hasSucceeded: isUnread ? trustsUnread : answers.length === runs.length };
}

function endSplit(item: Item, end: number | GuardError | undefined): void {
  if (!item.decision?.entry) return;
  const decision = { ...item.decision, entry: splitEntry(item.decision.entry, end) };
  if (end instanceof GuardError) item.decision = { ...decision, action: "reject", error: end };
  else item.decision = end === undefined ? decision : { ...decision, pieces: end };
}

function count({ decisions }: Services, { decision, submission }: Item): void {
  if (decision?.entry && !submission?.isCounted) decisions.count(decision.entry);
  if (submission) submission.isCounted = true;
}

function keepForPolls(services: Services, item: Item): void {
  const kept = { ...item, parse: undefined, answer: undefined };
  services.submissions.keep(kept, () => count(services, kept));
}
