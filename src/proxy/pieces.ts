import type { Reservation } from "../admission/memory-queue.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { clustersLost } from "../measure/probe.ts";
import { asObject, type JsonObject, stringify } from "../search/json.ts";
import { SECOND } from "../search/units.ts";
import { heapSizeOf } from "../split/heap-size.ts";
import { Unsplittable } from "../split/job.ts";
import { joinedAggregations } from "../split/join.ts";
import type { Plan } from "../split/plan.ts";
import type { AppliedDecision, Split } from "./applied-decision.ts";
import type { Call } from "./call.ts";
import { abortsAfter, timeLeftFor } from "./deadline.ts";
import { admitHeavy, endTurn } from "./gate.ts";
import { buffersFull, type Lease } from "./http/buffers.ts";
import { parsingCost } from "./http/parsing-cost.ts";
import type { Item, Outcome } from "./item.ts";
import { isOutdated } from "./judge.ts";
import { OutOfMemory, PieceSender, takeOrFail } from "./piece-sender.ts";
import { timeLimitOf } from "./time-limit.ts";

const MOST_PIECES = 2000;
const SLOW_SPLIT = 10 * SECOND;
/** Parsed, and then written. */
const BYTES_PER_BUCKET = 160;
/** What writing an answer takes beside its parsed form, as a share of that. */
const WRITING = 3 / 4;

/** A piece needs every shard, where the whole search would be answered from the others. A busy cluster is spared it. */
const isShardFault = (error: unknown): boolean =>
  error instanceof Refusal && error.status !== 429 && error.body.includes("search_phase_execution_exception");

/** Runs a split's pieces as the caller, one after another. Fails with the `Refusal` of one, or with a `GuardError`. */
export async function runPieces(call: Call, item: Item, mayWaitAgain: boolean): Promise<Outcome> {
  const { split, load } = item.decision as AppliedDecision;
  const { plan, isPrecaution } = split as Split;
  const lease = call.services.buffers.lease(call.response);
  const left = timeLeftFor("split", call);
  const signal = left < Infinity ? AbortSignal.any([call.signal, abortsAfter(left)]) : call.signal;
  const sender = new PieceSender(call, plan, lease, timeLimitOf(item.policy), signal);
  const waitForTurn = async (): Promise<void> => load && admitHeavy(call, [load], signal);
  let reservation: Reservation | undefined;
  try {
    // The plan keeps the parsed search for as long as it waits.
    takeOrFail(lease, parsingCost(Buffer.from(plan.tree.search.text)));
    reservation = await reserve(call, BYTES_PER_BUCKET * plan.size, signal);
    await waitForTurn();
    if (mayWaitAgain && isOutdated(call, item)) return { kind: "outdated" };
    const reply = await join(plan, sender, lease, () => {
      endTurn(call);
      return waitForTurn();
    });
    endTurn(call);
    takeOrFail(lease, WRITING * heapSizeOf(reply));
    const answer = Buffer.from(stringify(reply));
    lease.giveBackAll();
    takeOrFail(lease, answer.length);
    reservation.shrinkTo(answer.length);
    reservation = undefined;
    return { kind: "joined", answer, pieces: sender.sent };
  } catch (error) {
    // A split that only waited may well be in time on the next refresh.
    if (signal.aborted && !call.signal.aborted)
      return { kind: "unsplittable", isLasting: sender.runningTime > SLOW_SPLIT };
    // With no cap to fall back on, a rejection would blame the search for what other requests hold.
    if (
      error instanceof OutOfMemory &&
      !error.isAlone &&
      !isPrecaution &&
      item.policy?.buckets.capShowsAs === "nothing"
    )
      throw buffersFull("the pieces of this search now. Send it again later");
    if (error instanceof Unsplittable || (isPrecaution && isShardFault(error)))
      return { kind: "unsplittable", isLasting: !(error instanceof OutOfMemory) || error.isAlone };
    throw error;
  } finally {
    endTurn(call);
    if (reservation || sender.sent === 0) lease.end();
    reservation?.end();
    await sender.close();
  }
}

/** The reply that the engine would give with its limit raised. Past the search's `timeout`, it has no aggregations. */
async function join(plan: Plan, sender: PieceSender, lease: Lease, nextTurn: () => Promise<void>): Promise<JsonObject> {
  const steps = joinedAggregations(plan, (dropped) => lease.giveBack(heapSizeOf(dropped)));
  let step = steps.next();
  let first: JsonObject | undefined;
  while (!step.done) {
    if (sender.sent >= MOST_PIECES) throw new Unsplittable();
    if (first) await nextTurn();
    const reply = await (first ? sender.sendLater(step.value) : sender.sendFirst(step.value));
    first ??= reply;
    if (reply?.timed_out === true) break;
    // The answer takes its `_clusters` from the first piece, and so would not own up to this loss.
    if (first && reply && clustersLost(reply) > clustersLost(first)) throw new Unsplittable();
    step = steps.next(reply && asObject(reply.aggregations));
  }
  const outcome = step.done ? { aggregations: step.value } : { timed_out: true, aggregations: undefined };
  return { ...first, took: Math.round(sender.runningTime), ...outcome };
}

async function reserve(
  { services, caller: { account, viewer }, response }: Call,
  bytes: number,
  signal: AbortSignal,
): Promise<Reservation> {
  const reservation = await services.splitMemory.reserve({ account, viewer, bytes }, signal);
  if (response.destroyed) reservation.end();
  else response.setMaxListeners(0).once("close", reservation.end);
  return reservation;
}
