import { hash } from "node:crypto";
import { type Heaviness, heavinessOf } from "../admission/heavy.ts";
import { SLOW } from "../admission/timings.ts";
import { Busy, type Turn } from "../admission/turns.ts";
import type { Decision } from "../decision.ts";
import { GuardError } from "../search/errors.ts";
import { fingerprint } from "../search/fingerprint.ts";
import { parseDocument } from "../search/json.ts";
import type { Search } from "../search/search.ts";
import { SECOND } from "../search/units.ts";
import { senderOf } from "../telemetry/decision-record.ts";
import type { Inspection } from "./endpoints/inspection.ts";
import { comesSigned, type Exchange } from "./http/exchange.ts";
import { type Forwarding, send } from "./http/relay.ts";
import type { Reply } from "./http/reply.ts";
import { callerLeft } from "./probing.ts";
import type { Services } from "./services.ts";
import { withinShare } from "./share.ts";

/** What admission knows of a search that is to be forwarded. It holds no parsed body, as it may wait for long. */
export interface Load extends Pick<Search, "kind" | "targets" | "text"> {
  heaviness: Heaviness | undefined;
  cost: number;
  fingerprint: string | undefined;
}

/** Leave to send one request. */
export interface Admission {
  send(forwarding: Forwarding): Promise<Reply>;
  /**
   * Gives back its turn. `hasRun` where the engine is known to have finished, so that its time tells of its shape.
   * Only the first call counts.
   */
  end(hasRun: boolean): void;
}

export function loadOf(
  { timings }: Services,
  { kind, targets, text, body }: Search,
  decision: Decision,
  now: number,
): Load {
  const heaviness = heavinessOf(decision);
  const shape = heaviness || timings.isWatching(now) ? fingerprint(body, kind) : undefined;
  return { kind, targets, text, heaviness, cost: decision.estimate.cost, fingerprint: shape };
}

const fingerprintOf = (load: Load): string =>
  (load.fingerprint ??= fingerprint(parseDocument(load.text).body, load.kind));

/** Its credentials, else its address. A signature is new with each request. */
function callerOf(exchange: Exchange): string {
  const { headers, socket } = exchange.request;
  if (headers.authorization === undefined || comesSigned(exchange)) return String(socket.remoteAddress);
  return `${headers.authorization}\n${headers["es-security-runas-user"]}`;
}

/** What is kept holds no credentials. */
const digest = (text: string): string => hash("sha1", text, "base64");

/** The engine times an `_msearch` as a whole, so its searches together are one shape. */
function shapeOf(exchange: Exchange, loads: readonly Load[]): string {
  let shape = callerOf(exchange);
  for (const load of loads) shape += `\n${fingerprintOf(load)}${load.targets}`;
  return digest(shape);
}

/** Waits for a turn if the searches of one request are heavy. A light request gets its leave at once. */
export function admit(exchange: Inspection, loads: readonly Load[]): Admission | Promise<Admission> {
  const { timings } = exchange.services;
  const now = Date.now();
  const cost = loads.reduce((sum, load) => sum + load.cost, 0);
  const shape = loads.some((load) => load.fingerprint !== undefined) ? shapeOf(exchange, loads) : undefined;
  const pace = shape === undefined ? undefined : timings.paceOf(shape, cost, now);
  const heavy = loads.filter(({ heaviness }) => heaviness === "trial" || (heaviness && pace !== "quick"));
  const weight = Math.max(heavy.length, pace === "slow" ? 1 : 0);

  const leave = (turn: Turn | undefined, sentAt: number): Admission => {
    let hasEnded = false;
    return {
      send: (forwarding) => send(exchange, turn ? withinShare(exchange, forwarding, turn, weight) : forwarding),
      end(hasRun) {
        if (hasEnded) return;
        hasEnded = true;
        turn?.end();
        const took = Date.now() - sentAt;
        // A caller that gives up on a slow search has shown that much.
        const isTelling = took >= SLOW ? loads.length > 0 : hasRun && shape !== undefined;
        if (isTelling) timings.note(shape ?? shapeOf(exchange, loads), took, cost, sentAt + took);
      },
    };
  };
  const first = heavy[0] ?? loads[0];
  if (weight > 0 && first) return takeTurn(exchange, first, weight).then((turn) => leave(turn, Date.now()));
  timings.noteLight(now);
  return leave(undefined, now);
}

/** Fails with `busy` after `admission.wait`, or when the caller leaves. */
export async function takeTurn(exchange: Exchange<Services>, load: Load, weight: number): Promise<Turn> {
  const { turns, timings, metrics, config } = exchange.services;
  const { wait } = config.admission;
  const { user, address } = senderOf(exchange.request);
  const claim = {
    caller: digest(callerOf(exchange)),
    weight,
    label: { user, address, fingerprint: fingerprintOf(load) },
  };
  const askedAt = Date.now();
  timings.watch(askedAt);
  try {
    const turn = await turns.take(claim, callerLeft(exchange), wait);
    metrics.admission.ended("admitted", Date.now() - askedAt);
    return turn;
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
