import { deniesCaller } from "../../cluster/probes/refusal.ts";
import type { Submitted } from "../async-searches.ts";
import { BufferedReply } from "../http/buffered-reply.ts";
import type { Exchange } from "../http/exchange.ts";
import { send } from "../http/relay.ts";
import { sendError } from "../http/replies.ts";
import type { Reply } from "../http/reply.ts";
import { decodeSegment, pathOf } from "../http/url.ts";
import { judgeProved } from "../judge.ts";
import type { Services } from "../services.ts";
import { examine } from "../trial.ts";
import { headersFor, type Inspection } from "./inspection.ts";

const POLL =
  /^\/(?:_async_search|_(?:plugins|opendistro)\/_asynchronous_search|_(?:query|sql)\/async|_eql\/search)\/([^/]+)\/*$/;
/** It answers with what an ES|QL statement has found so far. */
const STOP = /^\/_query\/async\/([^/]+)\/stop\/*$/;
const RUNNING = /"is_running"\s*:\s*true|"state"\s*:\s*"(?:INIT|RUNNING)"/;

/** SQL and EQL become asynchronous by a setting in the body, so any of their replies may hold an id. */
export const mayBeAsync = ({ route, url }: Inspection): boolean =>
  route.endpoint === "async-search" || (route.language === "esql" ? pathOf(url).includes("/async") : !!route.language);

/** A statement's reply may be a table, such as CSV, and has its id in a header then. */
export const asyncIdOf = (reply: Reply, head: string): string | undefined =>
  /^\s*\{\s*"id"\s*:\s*"([^"\\]{1,2000})"/.exec(head)?.[1] ??
  reply.header("x-elasticsearch-async-id") ??
  reply.header("async-id");

export const isRunning = (reply: Reply, head: string): boolean =>
  RUNNING.test(head) ||
  reply.header("x-elasticsearch-async-is-running") === "?1" ||
  reply.header("async-running") === "true";

/** The decision on the search whose result this request fetches, where this process made it. */
export function polledDecision({ request, url, services }: Exchange<Services>): Submitted | undefined {
  const route =
    request.method === "GET" || request.method === "DELETE" ? POLL : request.method === "POST" ? STOP : undefined;
  const id = route?.exec(pathOf(url))?.[1];
  return id === undefined ? undefined : services.asyncSearches.get(decodeSegment(id));
}

/** An asynchronous search's trial ends in a poll. It cannot be sent again under the same id, so the next one gains. */
export async function deliverPoll(exchange: Exchange<Services>, decision: Submitted): Promise<void> {
  const { trial } = decision;
  const reply = await send(exchange);
  if (exchange.request.method === "DELETE") {
    if (reply.status === 200) decision.endTurn(false);
    return reply.passOn();
  }
  const held = new BufferedReply(exchange, reply);
  const { limit, head } = await examine(held, trial);
  // A caller that may not see it is told 401, 403 or 404 while it runs.
  if (!deniesCaller(reply.status) && !isRunning(reply, head)) decision.endTurn(reply.status === 200);
  if (trial && limit !== undefined) {
    const next = await judgeProved(exchange, trial, limit, trial.policy.mode === "observe");
    if (next.action !== "reject") return held.passOn(headersFor(exchange, next));
    held.drop();
    return sendError(exchange, next.error, headersFor(exchange, next));
  }
  // Whoever the cluster does not give the result learns nothing of it here either.
  if (held.reply.status !== 200) return held.passOn([]);
  if (trial?.key && !isRunning(reply, head)) exchange.services.recall.noteHeld(trial.key, Date.now());
  held.passOn(headersFor(exchange, decision));
}
