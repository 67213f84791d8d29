import { Refusal } from "../cluster/probes/refusal.ts";
import { internalError } from "../search/errors.ts";
import type { Call } from "./call.ts";
import type { Endpoint } from "./endpoints/endpoint.ts";
import { admit, endTurn, sendAtOnce, sendSearches } from "./gate.ts";
import { asGuardError, fail } from "./http/own-answers.ts";
import { type Item, isOpen, isPolled, type Outcome, UNKNOWN } from "./item.ts";
import { isOutdated, judge } from "./judge.ts";
import { runPieces } from "./pieces.ts";
import { findPolicy } from "./policy.ts";
import { settle } from "./settle.ts";

// read ─ judge ─┬─ rejected ───────────────────────────────┬─ write
//          ▲    └─ gate ─ cluster ─ settle ─┬─ answered ───┘
//          └────────────────────────────────┘ over the limit, cannot be split, or outdated
//
// A `_search` is a batch of one. Only an endpoint knows a wire format, only the gate sends, and only `settle` writes the
// history, the metrics and the log.

/** A search may be tried, split, capped and split again. The rounds before that are for decisions that a wait outdates. */
const LAST_ROUND = 8;
const LAST_ROUND_TO_WAIT_AGAIN = 4;

/** Takes the searches of one request to their answers. It never fails: the caller gets the error. */
export async function serve(call: Call, endpoint: Endpoint): Promise<void> {
  const { items } = endpoint;
  try {
    if (call.route.endpoint !== "poll") await judgeFirst(call, items);
    const fatal = endpoint.fatalError?.();
    let open = items.filter(isOpen);
    for (let round = 1; open.length > 0 && !fatal && round <= LAST_ROUND; round++) {
      await run(call, endpoint, open, round);
      open = open.filter(isOpen);
    }
    for (const item of open) settle(call, item, { kind: "failed", error: fatal ?? internalError() });
    await endpoint.write();
  } catch (error) {
    fail(call, error, endpoint.headers());
  }
}

async function judgeFirst(call: Call, items: readonly Item[]): Promise<void> {
  try {
    await each(items, (item) => findPolicy(call, item));
    if (items.every(({ policy }) => policy?.mode !== "enforce")) call.earlyReply = sendAtOnce(call);
    await judgeOpen(call, items);
  } finally {
    call.body.releaseParsed();
    call.services.metrics.inspected(call.startedAt);
  }
}

/** One round: the splits one after another, and then the other searches together. */
async function run(call: Call, endpoint: Endpoint, open: readonly Item[], round: number): Promise<void> {
  const mayWaitAgain = round <= LAST_ROUND_TO_WAIT_AGAIN;
  for (const item of open) {
    if (!item.decision?.split) continue;
    settle(call, item, await runPieces(call, item, mayWaitAgain).catch((error) => failure(call, error)));
    await judgeOpen(call, [item]);
  }
  const items = open.filter(isOpen);
  if (items.length === 0 || items.some(({ decision }) => decision?.split)) return;
  try {
    // After a probe or a piece was refused, sending the rest would be a second failed login.
    if (call.caller.login.refusal && !call.earlyReply) throw call.caller.login.refusal;
    const waiting = admit(call, items);
    if (waiting) {
      await waiting;
      const outdated = mayWaitAgain ? items.filter((item) => isOutdated(call, item)) : [];
      if (outdated.length > 0)
        return void (await conclude(
          call,
          outdated.map((item) => [item, { kind: "outdated" }]),
        ));
    }

    if (!items.some(isPolled)) takeOff(call, items);
    const reply = await (call.earlyReply ?? sendSearches(call, items, endpoint.forwarding(items)));
    if (round === LAST_ROUND) for (const item of items) item.isLastRun = true;
    const reading = endpoint.outcomes(reply, items);
    if (reading instanceof Promise) await conclude(call, await reading);
    else for await (const outcomes of reading) await conclude(call, outcomes);
    if (!items.some(({ answer }) => answer === "cluster")) await endpoint.discard?.();
  } catch (error) {
    const outcome = failure(call, error);
    await conclude(
      call,
      items.filter(isOpen).map((item) => [item, outcome]),
    );
  }
}

function takeOff(call: Call, items: readonly Item[]): void {
  const sentAt = performance.now();
  for (const item of items) item.sentAt = sentAt;
  if (!items.some(({ decision }) => decision?.load)) return;
  const onStillRunning = (): void => {
    for (const item of items) settle(call, item, { kind: "still-running" });
  };
  call.flight = { caller: call.caller, searches: items.length, sentAt, isBehindQueue: false, onStillRunning };
  call.services.inFlight.add(call.flight);
}

/** The turn ends only once the history is written, so that whoever gets it next can learn from that. */
function conclude(call: Call, outcomes: readonly (readonly [Item, Outcome])[]): Promise<unknown> | undefined {
  for (const [item, outcome] of outcomes) settle(call, item, outcome);
  if (call.flight) call.services.inFlight.delete(call.flight);
  endTurn(call);
  return judgeOpen(
    call,
    outcomes.map(([item]) => item),
  );
}

const judgeOpen = (call: Call, items: readonly Item[]): Promise<unknown> | undefined =>
  each(items.filter(isOpen), (item) => judge(call, item).then((outcome) => settle(call, item, outcome)));

function failure(call: Call, error: unknown): Outcome {
  if (call.response.destroyed) return UNKNOWN;
  return { kind: "failed", error: error instanceof Refusal ? error : asGuardError(call, error) };
}

/** Most requests hold one search, which is spared `Promise.all`. */
const each = (items: readonly Item[], task: (item: Item) => Promise<void>): Promise<unknown> | undefined =>
  items.length > 1 ? Promise.all(items.map(task)) : items[0] && task(items[0]);
