import { isHeavy, type Load, shardsOf } from "../admission/load.ts";
import type { Label } from "../admission/roster.ts";
import { Busy, type Claim, Late, type Turn } from "../admission/turns.ts";
import type { ProbeGate } from "../cluster/probes/prober.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { askAs, asTakenBy, type Question } from "../cluster/probes/send-probe.ts";
import { UnusableReply } from "../measure/probe.ts";
import { GuardError } from "../search/errors.ts";
import { SECOND } from "../search/units.ts";
import { callerText } from "../telemetry/caller-text.ts";
import { nameOf } from "../telemetry/decision-record.ts";
import { WAIT_WORTH_LOGGING } from "../telemetry/wait-log.ts";
import type { Call } from "./call.ts";
import { abortsAfter, LONGEST_WAIT_OF_SUBMIT, timeLeftFor } from "./deadline.ts";
import { type Forwarding, send } from "./http/relay.ts";
import type { Reply } from "./http/reply.ts";
import { readParams, withParams } from "./http/url.ts";
import type { Item } from "./item.ts";
import { isPolled } from "./item.ts";
import { withHeap } from "./node-heap.ts";
import { strictestTimeLimit } from "./time-limit.ts";

// Every probe, piece and search goes to the cluster from here.

const TAKES_SHARD_LIMIT = ["search", "async-search", "template", "msearch", "poll"];

/** Waits for a turn if some of these searches are heavy. Light ones are not even made to wait for a promise. */
export function admit(call: Call, items: readonly Item[]): Promise<void> | undefined {
  const { times } = call.services.history;
  const heavy: Load[] = [];
  for (const item of items) {
    const load = item.decision?.load;
    if (load && !isPolled(item) && isHeavy(load, times, Date.now())) heavy.push(load);
  }
  if (heavy.length === 0) return undefined;
  return admitHeavy(call, heavy, call.signal, () => !heavy.some((load) => isHeavy(load, times, Date.now())));
}

/** Fails with `busy` after `admission.wait`, or with the signal's reason. */
export async function admitHeavy(
  call: Call,
  loads: readonly Load[],
  signal: AbortSignal,
  isLight?: () => boolean,
): Promise<void> {
  const { times } = call.services.history;
  const need = await Promise.all(
    loads.map((load) => shardsOf(load, times, Date.now()) ?? shardsIn(call, load.search.targets)),
  );
  const fingerprint = loads[0]?.timed?.fingerprint ?? "";
  const claims = loads.flatMap(({ heap }) => heap ?? []);
  const take = (): Promise<Turn> => takeTurn(call, { need, isProbe: false, isLight }, fingerprint, signal);
  call.turn = await (claims.length > 0
    ? withinPatience(call, signal, (patient) => withHeap(call, claims, labelOf(call, fingerprint), patient, take))
    : take());
}

function labelOf({ caller }: Call, fingerprint: string): Label {
  const { user, address } = nameOf(caller);
  return { user, address, viewer: caller.viewerName && callerText(caller.viewerName), fingerprint };
}

async function withinPatience(
  call: Call,
  signal: AbortSignal,
  waitFor: (signal: AbortSignal) => Promise<Turn>,
): Promise<Turn> {
  const { wait } = call.services.config.admission;
  const longest = Math.min(wait ?? Infinity, timeLeftFor("wait", call));
  if (longest === Infinity) return waitFor(signal);
  const timeout = abortsAfter(longest);
  return waitFor(AbortSignal.any([signal, timeout])).catch((error) => {
    throw timeout.aborted && !(error instanceof GuardError) ? busy(longest === wait ? wait : undefined) : error;
  });
}

export function endTurn(call: Call): void {
  call.turn?.end();
  call.turn = undefined;
}

/** For the probes of one search. `fingerprint` is undefined where they are to wait for no turn. */
export function probeGate(call: Call, fingerprint: string | undefined): ProbeGate {
  return async ({ targets, isOnNoShard }, signal) => {
    if (fingerprint === undefined || isOnNoShard) return { ask: (question) => ask(call, question), leave() {} };
    const need = [await shardsIn(call, targets)];
    const turn = await takeTurn(call, { need, isProbe: true }, fingerprint, signal);
    return { ask: (question) => ask(call, question, turn), leave: turn.end };
  };
}

/** For a search that has not run before. */
async function shardsIn(
  { services: { cluster, history } }: Call,
  targets: readonly string[],
): Promise<number | undefined> {
  const { catalog, searchPool } = cluster.facts;
  const known = history.times.shardsOf(targets) ?? catalog?.resolve(targets, false).shards;
  return known ?? (searchPool && !catalog ? cluster.shardCounts.of(targets) : undefined);
}

async function takeTurn(
  call: Call,
  what: Pick<Claim<Label>, "need" | "isProbe" | "isLight">,
  fingerprint: string,
  signal: AbortSignal,
): Promise<Turn> {
  const [{ turns, metrics, config, waitLog }, { caller, startedAt }] = [call.services, call];
  const [{ wait }, label, askedAt] = [config.admission, labelOf(call, fingerprint), performance.now()];
  const deadline = askedAt + timeLeftFor("wait", call);
  const claim = {
    account: caller.account,
    viewer: caller.viewer,
    label,
    since: startedAt,
    patience: wait,
    deadline,
    ...what,
  };
  const timer = setTimeout(() => waitLog.waits(label), WAIT_WORTH_LOGGING);
  try {
    const turn = await turns.take(claim, signal);
    metrics.admission.ended("admitted", performance.now() - askedAt);
    return turn;
  } catch (error) {
    metrics.admission.ended(error instanceof Busy ? "busy" : "left", performance.now() - askedAt);
    if (error instanceof Late && what.isProbe) throw new UnusableReply("no turn before the submit had to be answered");
    throw error instanceof Busy ? busy(error instanceof Late ? undefined : Number(wait)) : error;
  } finally {
    clearTimeout(timer);
  }
}

function busy(patience: number | undefined): GuardError {
  const waited = patience === undefined ? "an asynchronous search may wait" : "admission.wait";
  const error = new GuardError(
    "busy",
    `This search is heavy, and others held every turn for longer than ${waited}. Try again later, or ask for less.`,
  );
  return Object.assign(error, { retryAfter: Math.max(1, Math.ceil((patience ?? LONGEST_WAIT_OF_SUBMIT) / SECOND)) });
}

/** Sends the caller's own request, within the share of its turn and its `time.max`. */
export function sendSearches(call: Call, items: readonly Item[], forwarding: Forwarding): Promise<Reply> {
  const { turn, caller, route } = call;
  const limit = items.some(isPolled) ? undefined : strictestTimeLimit(items);
  if (limit && limit.ms < (forwarding.timeLimit?.ms ?? Infinity)) forwarding.timeLimit = limit;
  if (!turn || caller.credentials === "signed") return send(call, forwarding);
  const limitsShards = TAKES_SHARD_LIMIT.includes(route.endpoint) && !call.services.cluster.facts.engine.isServerless;
  const url = withinShare(turn, forwarding.url ?? call.url, limitsShards);
  return send(call, { ...forwarding, url });
}

/** Where no decision can change the request, it runs beside its probes, and only its reply waits for them. */
export function sendAtOnce(call: Call): Promise<Reply> {
  const reply = send(call, { body: call.body.raw });
  // Whoever takes the reply hears of its failure.
  reply.catch(() => {});
  // With wrong credentials, a probe beside it would be a second failed login.
  const refused = ({ status }: Reply): Promise<never> | undefined =>
    status === 401 ? Promise.reject(new Refusal(status, {}, Buffer.alloc(0))) : undefined;
  if (call.request.headers.authorization) call.caller.login.follow(reply.then(refused));
  return reply;
}

/** Sends a probe or a piece as the caller, within the share of its `turn`. */
export function ask(call: Call, question: Question, turn?: Turn): Promise<string> {
  const path = turn ? withinShare(turn, question.path, true) : question.path;
  return askAs(
    call.caller,
    call.services.upstream,
    asTakenBy(call.services.cluster.facts.engine, { ...question, path }),
  );
}

/** A caller's own limit stays where it is lower. */
function withinShare({ searches, weight, shardsAtOnce }: Turn, url: string, limitsShards: boolean): string {
  if (searches >= weight && shardsAtOnce === undefined) return url;
  const limits = Object.entries({
    max_concurrent_searches: searches < weight ? searches : undefined,
    max_concurrent_shard_requests: limitsShards ? shardsAtOnce : undefined,
  });
  const own = readParams(url);
  const lowered = limits.filter(([name, most]) => most !== undefined && !(Number(own.get(name)) <= most));
  return withParams(url, new Map(lowered.map(([name, most]) => [name, String(most)])));
}
