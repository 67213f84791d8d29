import { Refusal } from "../cluster/probes/refusal.ts";
import type { Demand, Load } from "../execution/demand.ts";
import { Execution } from "../execution/execution.ts";
import { clustersLost } from "../measure/probe.ts";
import { asObject, type JsonObject, stringify } from "../search/json.ts";
import { toNumber } from "../search/numbers.ts";
import { SECOND } from "../search/units.ts";
import { heapSizeOf } from "../split/heap-size.ts";
import { Unsplittable } from "../split/job.ts";
import { joinedAggregations } from "../split/join.ts";
import type { Plan } from "../split/plan.ts";
import type { AppliedDecision, Split } from "./applied-decision.ts";
import type { Call } from "./call.ts";
import { timeLeftFor } from "./deadline.ts";
import { demandOfLoads, takesTurns } from "./gate.ts";
import { buffersFull, type Lease } from "./http/buffers.ts";
import { newLease } from "./http/exchange.ts";
import { parsingCost } from "./http/parsing-cost.ts";
import type { Item, Outcome } from "./item.ts";
import { isOutdated } from "./judge.ts";
import { OutOfMemory, PieceSender, takeOrFail } from "./piece-sender.ts";
import { timeLimitOf } from "./time-limit.ts";

const MOST_PIECES = 2000;
const SLOW_SPLIT = 10 * SECOND;
/** A bucket is parsed, and then written. */
const BYTES_PER_BUCKET = 160;
/** Writing an answer takes this share of its parsed form beside that. */
const WRITING = 3 / 4;

const OUTDATED = new Error("something was learned while the split waited");
const OUT_OF_TIME = new Error("the split did not end before its submit had to be answered");

/** A piece needs every shard, where the whole search would be answered from the others. A busy cluster is spared it. */
const isShardFault = (error: unknown): boolean =>
  error instanceof Refusal && error.status !== 429 && error.body.includes("search_phase_execution_exception");

/** Runs a split's pieces as the caller, one after another. Fails with the `Refusal` of one, or with a `GuardError`. */
export async function runPieces(call: Call, item: Item, mayWaitAgain: boolean): Promise<Outcome> {
  const { plan, isPrecaution } = (item.decision as AppliedDecision).split as Split;
  const { scheduler } = call.services;
  const execution = scheduler.open(new Execution("piece", call.caller, undefined, call.execution));
  const stopFollowing = execution.follow(call.execution.signal);
  const left = timeLeftFor("split", call);
  const deadline = left < Infinity ? setTimeout(() => execution.cancel(OUT_OF_TIME), left) : undefined;
  const lease = newLease(call);
  const sender = new PieceSender(call, plan, lease, timeLimitOf(item.policy), execution);
  const inTurn: InTurn = (send) =>
    scheduler.run(execution, demandOfPiece(call, item, plan, sender.sent === 0), async () => {
      if (sender.sent === 0 && mayWaitAgain && isOutdated(call, item)) throw OUTDATED;
      const reply = await send();
      execution.result = { tookMs: toNumber(reply?.took), hasSucceeded: true };
      return reply;
    });
  let answer: Buffer | undefined;
  try {
    // The plan keeps the parsed search for as long as it waits.
    takeOrFail(lease, parsingCost(Buffer.from(plan.tree.search.text)));
    const reply = await join(plan, sender, lease, inTurn);
    takeOrFail(lease, WRITING * heapSizeOf(reply));
    const written = Buffer.from(stringify(reply));
    lease.giveBackAll();
    takeOrFail(lease, written.length);
    answer = written;
    scheduler.holdForReply(call.execution, answer.length);
    return { kind: "joined", answer, pieces: sender.sent };
  } catch (error) {
    if (error === OUTDATED) return { kind: "outdated" };
    // A split that only waited may well be in time on the next refresh.
    if (execution.reason === OUT_OF_TIME) return { kind: "unsplittable", isLasting: sender.runningTime > SLOW_SPLIT };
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
    clearTimeout(deadline);
    stopFollowing();
    scheduler.end(execution);
    if (!answer) lease.end();
    call.services.cleanUp(sender.close());
  }
}

/** The first piece also takes the guard's memory for the whole answer, which the split keeps until it ends. */
function demandOfPiece(call: Call, { load, policy }: Item, { size }: Plan, isFirst: boolean): Demand {
  const demand = demandOfLoads(call, [load as Load], "shards");
  demand.memory.guardMemory = isFirst ? BYTES_PER_BUCKET * size : 0;
  if (!takesTurns(call, policy)) demand.memory.nodeHeap = 0;
  return Object.assign(demand, { shape: `${demand.shape} piece`, isAlwaysHeavy: true });
}

type InTurn = (send: () => Promise<JsonObject | undefined>) => Promise<JsonObject | undefined>;

/** The reply that the engine would give with its limit raised. Past the search's `timeout`, it has no aggregations. */
async function join(plan: Plan, sender: PieceSender, lease: Lease, inTurn: InTurn): Promise<JsonObject> {
  const steps = joinedAggregations(plan, (dropped) => lease.giveBack(heapSizeOf(dropped)));
  let step = steps.next();
  let first: JsonObject | undefined;
  while (!step.done) {
    if (sender.sent >= MOST_PIECES) throw new Unsplittable();
    const piece = step.value;
    const reply = await inTurn(() => (first ? sender.sendLater(piece) : sender.sendFirst(piece)));
    first ??= reply;
    if (reply?.timed_out === true) break;
    // The answer takes its `_clusters` from the first piece, and so would not own up to this loss.
    if (first && reply && clustersLost(reply) > clustersLost(first)) throw new Unsplittable();
    step = steps.next(reply && asObject(reply.aggregations));
  }
  const outcome = step.done ? { aggregations: step.value } : { timed_out: true, aggregations: undefined };
  return { ...first, took: Math.round(sender.runningTime), ...outcome };
}
