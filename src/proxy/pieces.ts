import type { Reservation } from "../admission/split-memory.ts";
import { unreachable } from "../cluster/nodes/upstream.ts";
import { openPointInTime, type PointInTime } from "../cluster/probes/point-in-time.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { pathTo } from "../cluster/probes/send-probe.ts";
import { clustersLost } from "../measure/probe.ts";
import { limitPassed } from "../search/answers.ts";
import { GuardError } from "../search/errors.ts";
import { asObject, asString, holdsMark, type JsonObject, parseDocument, stringify } from "../search/json.ts";
import { readTargets } from "../search/targets.ts";
import { parseDuration } from "../search/units.ts";
import { selects } from "../split/gathering.ts";
import { Unsplittable } from "../split/job.ts";
import { joinedAggregations } from "../split/join.ts";
import type { Plan } from "../split/plan.ts";
import { firstRequest, laterRequest, type PieceRequest, pinned } from "../split/request.ts";
import type { AppliedDecision, Split } from "./applied-decision.ts";
import type { Call } from "./call.ts";
import { admitHeavy, ask, endTurn } from "./gate.ts";
import { noRoomForReply } from "./http/buffered-reply.ts";
import { leaseOf } from "./http/exchange.ts";
import { parsingCost } from "./http/parsing-cost.ts";
import type { Item, Outcome } from "./item.ts";
import { isOutdated } from "./judge.ts";

const OUTDATED = new Error("something was learned while the first piece waited");
const MOST_PIECES = 2000;
/** Parsed, and then written. */
const BYTES_PER_BUCKET = 160;
const BYTES_PER_BYTE = 2;

/** A piece needs every shard, where the whole search would be answered from the others. A busy cluster is spared it. */
const isShardFault = (error: unknown): boolean =>
  error instanceof Refusal && error.status !== 429 && error.body.includes("search_phase_execution_exception");

/** Runs a split's pieces as the caller, one after another. Fails with the `Refusal` of one, or with a `GuardError`. */
export async function runPieces(call: Call, item: Item, mayWaitAgain: boolean): Promise<Outcome> {
  const { services, response, signal } = call;
  const { split, load } = item.decision as AppliedDecision;
  const { plan, isPrecaution } = split as Split;
  const { search } = plan.tree;
  const startedAt = Date.now();
  const timeout = parseDuration(search.params.get("timeout") ?? asString(search.body.timeout) ?? "") ?? -1;
  const lease = services.buffers.lease(response);
  // The plan keeps the parsed search for as long as it waits.
  if (!leaseOf(call).take(parsingCost(Buffer.from(search.text)))) throw noRoomForReply();
  const reservation = await reserve(call, BYTES_PER_BUCKET * plan.size);
  let room = 0;
  const dropsBuckets = plan.tree.all.some(selects);
  let pointInTime: PointInTime | undefined;
  let pieces = 0;

  function admit(chunk: Buffer): void {
    room -= BYTES_PER_BYTE * chunk.length;
    if (room < 0 && !lease.take(-room)) throw noRoomForReply();
    room = Math.max(0, room);
  }

  /** Undefined where the piece is too large. */
  async function inTurn(request: PieceRequest): Promise<JsonObject | undefined> {
    if (++pieces > MOST_PIECES) throw new Unsplittable();
    if (load) await admitHeavy(call, [load]);
    try {
      if (pieces === 1 && mayWaitAgain && isOutdated(call, item)) throw OUTDATED;
      return await askNow(request);
    } finally {
      endTurn(call);
    }
  }

  async function askNow({ targets, params, body }: PieceRequest): Promise<JsonObject | undefined> {
    const left = startedAt + timeout - Date.now();
    if (timeout >= 0 && left <= 0 && pieces > 1) return { timed_out: true };
    const query = new URLSearchParams({
      ...params,
      ...(timeout >= 0 && { timeout: `${Math.max(1, left)}ms` }),
    });
    try {
      const text = await ask(
        call,
        { method: "POST", path: pathTo(targets, `_search?${query}`), body, signal, admit },
        call.turn,
      );
      if (dropsBuckets) room += BYTES_PER_BYTE * text.length;
      if (holdsMark(text)) throw new Unsplittable();
      const reply = parseDocument(text, Infinity, Infinity).body;
      return limitPassed(stringify(reply._clusters ?? null)) === undefined ? reply : undefined;
    } catch (error) {
      if (error instanceof Refusal && limitPassed(error.body.toString()) !== undefined) return undefined;
      // The fault may be the piece's own. If it is the search's, the engine will say so of that too.
      if (error instanceof Refusal && error.status === 400 && pieces > 1) throw new Unsplittable();
      if (error instanceof Refusal || error instanceof GuardError || error instanceof Unsplittable || signal.aborted)
        throw error;
      throw unreachable(error as Error);
    }
  }

  try {
    const steps = joinedAggregations(plan);
    let step = steps.next();
    let first: JsonObject | undefined;
    while (!step.done) {
      const reply = await inTurn(
        first
          ? laterRequest(search, step.value, startedAt, pointInTime?.pit)
          : firstRequest(search, step.value, startedAt),
      );
      if (!first && reply) pointInTime = await pointInTimeFor(call, plan, startedAt);
      first ??= reply;
      if (pointInTime && typeof reply?.pit_id === "string") pointInTime.pit.id = reply.pit_id;
      if (reply?.timed_out === true) break;
      // The answer takes its `_clusters` from the first piece, and so would not own up to this loss.
      if (first && reply && clustersLost(reply) > clustersLost(first)) throw new Unsplittable();
      step = steps.next(reply && asObject(reply.aggregations));
    }
    const outcome = step.done ? { aggregations: step.value } : { timed_out: true, aggregations: undefined };
    const answer = Buffer.from(stringify({ ...first, took: Date.now() - startedAt, ...outcome }));
    lease.giveBackAll();
    lease.take(answer.length);
    reservation.shrinkTo(answer.length);
    return { kind: "joined", answer, pieces };
  } catch (error) {
    lease.end();
    reservation.end();
    if (error === OUTDATED) return { kind: "outdated" };
    if (error instanceof Unsplittable || (isPrecaution && isShardFault(error))) return { kind: "unsplittable" };
    throw error;
  } finally {
    await pointInTime?.close();
  }
}

async function reserve(
  { services, caller: { account, viewer }, response, signal }: Call,
  bytes: number,
): Promise<Reservation> {
  const reservation = await services.splitMemory.reserve({ account, viewer, bytes }, signal);
  if (response.destroyed) reservation.end();
  else response.setMaxListeners(0).once("close", reservation.end);
  return reservation;
}

function pointInTimeFor(
  call: Call,
  { tree: { search }, facts: { engine } }: Plan,
  now: number,
): Promise<PointInTime | undefined> | undefined {
  // Opening one reaches every shard, those of an excluded tier too, unless the engine can filter them.
  const wouldReadTiers = engine.pointInTime !== "filtered" && search.text.includes('"_tier"');
  if (search.body.pit !== undefined || wouldReadTiers || readTargets(search.targets).some(({ cluster }) => cluster))
    return undefined;
  const isSelfContained =
    !search.params.has("q") &&
    search.body.runtime_mappings === undefined &&
    !/"(?:global|significant_\w+|min_doc_count)"/.test(search.text);
  const query = isSelfContained && search.body.query !== undefined ? pinned(search.body.query, now) : undefined;
  return openPointInTime(call.services.upstream, call.caller, engine, search, query);
}
