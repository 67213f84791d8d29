import { fingerprintOf, type Load, timeKey } from "../admission/heavy.ts";
import { heavyLimit, shardsAtOnce } from "../admission/limit.ts";
import { Busy, type Turn } from "../admission/turns.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { askAs, type Question } from "../cluster/probes/send-probe.ts";
import { GuardError } from "../search/errors.ts";
import { SECOND } from "../search/units.ts";
import { nameOf } from "../telemetry/decision-record.ts";
import type { Call } from "./call.ts";
import { type Forwarding, send } from "./http/relay.ts";
import type { Reply } from "./http/reply.ts";
import { readParams, withParams } from "./http/url.ts";

// Every probe, piece and search goes to the cluster from here.

const TAKES_SHARD_LIMIT = ["search", "async-search", "template", "msearch"];
const LIGHT_LINGERS = 10 * SECOND;

/** Waits for a turn if some of these searches are heavy. Light ones are not even made to wait for a promise. */
export function admit(call: Call, loads: readonly Load[]): Promise<void> | undefined {
  const [{ history, turns }, now] = [call.services, Date.now()];
  const heavy = loads.filter((load) => {
    const pace = load.fingerprint && history.paceOf(timeKey(call.caller.account, load), load.cost, now);
    return load.heaviness === "trial" || pace === "slow" || (load.heaviness && pace !== "quick");
  });
  if (heavy[0]) return takeTurn(call, heavy[0], heavy.length);
  turns.lightAt = now;
  return undefined;
}

/** Fails with `busy` after `admission.wait`, or when the caller leaves. */
export async function takeTurn(call: Call, load: Load, weight: number): Promise<void> {
  const { turns, history, metrics, config } = call.services;
  const [{ wait }, { user, address }, askedAt] = [config.admission, nameOf(call.caller), Date.now()];
  const claim = { caller: call.caller.account, weight, label: { user, address, fingerprint: fingerprintOf(load) } };
  history.startTiming(askedAt);
  try {
    call.turn = await turns.take(claim, call.signal, wait);
    metrics.admission.ended("admitted", Date.now() - askedAt);
  } catch (error) {
    metrics.admission.ended(error instanceof Busy ? "busy" : "left", Date.now() - askedAt);
    if (!(error instanceof Busy)) throw error;
    const busy = new GuardError(
      "busy",
      "This search is heavy, and others held every turn for longer than admission.wait. Try again later, or ask for less.",
    );
    throw Object.assign(busy, { retryAfter: Math.max(1, Math.ceil(Number(wait) / SECOND)) });
  }
}

export function endTurn(call: Call): void {
  call.turn?.end();
  call.turn = undefined;
}

/** Sends the caller's own request, within the share of its turn. */
export function sendSearches(call: Call, forwarding: Forwarding): Promise<Reply> {
  const { turn, caller, route } = call;
  if (!turn || caller.credentials === "signed") return send(call, forwarding);
  const url = withinShare(call, turn, forwarding.url ?? call.url, TAKES_SHARD_LIMIT.includes(route.endpoint));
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

/** Sends a probe as the caller, or a piece within the share of its `turn`. */
export function ask(call: Call, question: Question, turn?: Turn): Promise<string> {
  const path = turn ? withinShare(call, turn, question.path, true) : question.path;
  return askAs(call.caller, call.services.upstream, { ...question, path });
}

/** A caller's own limit stays where it is lower. */
function withinShare({ services }: Call, { places, weight }: Turn, url: string, limitsShards: boolean): string {
  const { cluster, config, turns } = services;
  const limit = heavyLimit(config.admission.heavy, cluster.facts.searchThreads, 1);
  const crowd = { running: turns.inUse, limit, expectsLight: Date.now() - turns.lightAt < LIGHT_LINGERS };
  const limits = Object.entries({
    max_concurrent_searches: places < weight ? places : undefined,
    max_concurrent_shard_requests: limitsShards ? shardsAtOnce(cluster.facts.nodeThreads, crowd) : undefined,
  });
  const own = readParams(url);
  const lowered = limits.filter(([name, most]) => most !== undefined && !(Number(own.get(name)) <= most));
  return withParams(url, new Map(lowered.map(([name, most]) => [name, String(most)])));
}
