import type { ProbeGate } from "../cluster/probes/prober.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { askAs, asTakenBy, type Question } from "../cluster/probes/send-probe.ts";
import { type Demand, demandOf, type Load, unreadLoad } from "../execution/demand.ts";
import { Execution } from "../execution/execution.ts";
import { LONG_WAIT } from "../execution/order.ts";
import { TooLate } from "../execution/queue.ts";
import type { Grant } from "../execution/ticket.ts";
import { UnusableReply } from "../measure/probe.ts";
import { GuardError } from "../search/errors.ts";
import { fingerprint } from "../search/fingerprint.ts";
import { type Policy, SHARE_FOR_SMALLER } from "../search/policy.ts";
import { formatBytes } from "../search/units.ts";
import type { Call } from "./call.ts";
import { timeLeftFor } from "./deadline.ts";
import { tookIn } from "./examination.ts";
import { type Forwarding, send } from "./http/relay.ts";
import type { Reply } from "./http/reply.ts";
import { readParams, withParams } from "./http/url.ts";
import { type Item, isPolled } from "./item.ts";
import { strictestTimeLimit } from "./time-limit.ts";

// Every probe, piece and search goes to the cluster from here, within what the scheduler has granted it.

const TAKES_SHARD_LIMIT = ["search", "async-search", "template", "msearch", "poll"];

/** Observing delays nothing. */
export const takesTurns = ({ services }: Call, policy: Policy | undefined): boolean =>
  policy?.mode === "enforce" && services.config.admission.heavy !== "off";

/** Gives undefined where nothing may hold these searches back. Throws where their replies could never fit a node. */
export function demandOfItems(call: Call, items: readonly Item[]): Demand | undefined {
  const admitted = items.filter(
    (item) => takesTurns(call, item.policy) && item.kind !== "index-filter" && !isPolled(item),
  );
  if (admitted.length === 0) return undefined;
  const loads = admitted.map(({ load, targets }) => load ?? unreadLoad(call.execution.kind, targets));
  const demand = demandOfLoads(call, loads, narrowsOf(call));
  // A scroll or a point in time expires while its next page waits.
  const isPage = call.route.endpoint === "scroll" || loads.some(({ isOnPointInTime }) => isOnPointInTime);
  if (isPage) demand.startBy = Math.min(demand.startBy, call.startedAt + LONG_WAIT);
  if (demand.memory.nodeHeap === 0) return demand;
  // A node keeps the answers of an `_msearch` until it has the last.
  const limit = Math.min(...loads.map(({ heap }) => heap?.limit ?? Infinity));
  if (demand.replyHeap > limit) throw tooManyAnswers(demand.replyHeap, limit);
  if (demand.memory.nodeHeap > SHARE_FOR_SMALLER * limit) demand.searchesAtOnce = 1;
  return demand;
}

export function demandOfLoads(call: Call, loads: readonly Load[], narrows: Demand["narrows"]): Demand {
  const demand = demandOf(loads, narrows, call.params);
  demand.startBy = performance.now() + timeLeftFor("wait", call);
  return demand;
}

function narrowsOf({ caller, route, services }: Call): Demand["narrows"] {
  if (caller.credentials === "signed") return "nothing";
  if (TAKES_SHARD_LIMIT.includes(route.endpoint) && !services.cluster.facts.engine.isServerless) return "shards";
  return route.endpoint.startsWith("msearch") ? "searches" : "nothing";
}

const tooManyAnswers = (bytes: number, limit: number): GuardError =>
  new GuardError(
    "too-much-memory",
    `The hits of these searches together would take about ${formatBytes(Math.round(bytes))} of one node's heap; a node can give them ${formatBytes(limit)}. ` +
      `Spread them over ${Math.ceil(bytes / (SHARE_FOR_SMALLER * limit))} requests or more, or leave the large fields out with _source.`,
  );

/** A probe has a record of its own, as several requests may wait for it. */
export function probeGate(call: Call, policy: Policy): ProbeGate {
  const { scheduler } = call.services;
  return async ({ targets, body, isOnNoShard }, signal, sendProbe) => {
    const execution = scheduler.open(new Execution("probe", call.caller, undefined, call.execution));
    const load = { ...unreadLoad("probe", targets), fingerprint: fingerprint(body) };
    const demand = takesTurns(call, policy) && !isOnNoShard ? demandOfLoads(call, [load], "shards") : undefined;
    execution.follow(signal);
    try {
      return await scheduler.run(execution, demand, async () => {
        const reply = await sendProbe((question) => ask(call, { ...question, signal: execution.signal }, execution));
        execution.result = { tookMs: tookIn(reply), hasSucceeded: true };
        return reply;
      });
    } catch (error) {
      throw error instanceof TooLate ? new UnusableReply("no turn before the submit had to be answered") : error;
    } finally {
      scheduler.end(execution);
    }
  };
}

/** Sends the caller's own request, within its grant and its `time.max`. */
export function sendSearches(call: Call, items: readonly Item[], forwarding: Forwarding): Promise<Reply> {
  const { execution } = call;
  const limit = items.some(isPolled) ? undefined : strictestTimeLimit(items);
  if (limit) execution.cancelAfter(limit.ms, limit.error);
  forwarding.url = withinGrant(execution, forwarding.url ?? call.url);
  return send(call, forwarding, execution);
}

/** Where no decision can change the request, it runs beside its probes, and only its reply waits for them. */
export function sendAtOnce(call: Call): Promise<Reply> {
  const reply = send(call, { body: call.body.raw }, call.execution);
  // Whoever takes the reply hears of its failure.
  reply.catch(() => {});
  // With wrong credentials, a probe beside it would be a second failed login.
  const refused = ({ status }: Reply): Promise<never> | undefined =>
    status === 401 ? Promise.reject(new Refusal(status, {}, Buffer.alloc(0))) : undefined;
  if (call.request.headers.authorization) call.caller.login.follow(reply.then(refused));
  return reply;
}

/** Sends a request of the guard's as the caller. That of a probe or a piece keeps within its `execution`'s grant. */
export function ask({ caller, services }: Call, question: Question, execution?: Execution): Promise<string> {
  const path = execution ? withinGrant(execution, question.path) : question.path;
  return askAs(caller, services.upstream, asTakenBy(services.cluster.facts.engine, { ...question, path }));
}

function withinGrant({ grant, demand }: Execution, url: string): string {
  if (!grant || !demand || demand.narrows === "nothing") return url;
  const { concurrency, ticket }: Grant = grant;
  const isSerial = demand.searchesAtOnce === 1 && demand.searches > 1;
  if (concurrency === ticket.full && !isSerial) return url;
  const limits = Object.entries({
    max_concurrent_searches: isSerial || concurrency.searches < ticket.full.searches ? concurrency.searches : 0,
    max_concurrent_shard_requests: concurrency.shardsAtOnce < ticket.full.shardsAtOnce ? concurrency.shardsAtOnce : 0,
  });
  const own = readParams(url);
  const lowered = limits.filter(([name, most]) => most > 0 && !(Number(own.get(name)) <= most));
  return withParams(url, new Map(lowered.map(([name, most]) => [name, String(most)])));
}
