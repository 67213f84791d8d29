import { Refusal } from "../cluster/probes/refusal.ts";
import { internalError } from "../search/errors.ts";
import { accountForCall } from "./accounting.ts";
import { blocksOn } from "./blocking.ts";
import type { Call } from "./call.ts";
import type { Endpoint, Runs } from "./endpoints/endpoint.ts";
import { demandOfItems, sendAtOnce, sendSearches } from "./gate.ts";
import { asGuardError, fail } from "./http/own-answers.ts";
import { type Item, isOpen, isPolled, type Outcome, UNKNOWN } from "./item.ts";
import { isOutdated, judge } from "./judge.ts";
import { runPieces } from "./pieces.ts";
import { findPolicy, identify } from "./policy.ts";
import { resultOf, settle } from "./settle.ts";

// read ─ judge ─┬─ rejected ───────────────────────────────┬─ write
//          ▲    └─ gate ─ cluster ─ settle ─┬─ answered ───┘
//          └────────────────────────────────┘ over the limit, cannot be split, or outdated
//
// A `_search` is a batch of one. An endpoint knows the wire format, and the gate sends within what the scheduler grants.
// `settle` gives each search its answer, and counts its decision once.

/** A search may be tried, split, capped and split again. The rounds before that are for decisions that a wait outdates. */
const LAST_ROUND = 8;
const LAST_ROUND_TO_WAIT_AGAIN = 4;

type Outcomes = readonly (readonly [Item, Outcome])[];

/** Takes the searches of one request to their answers. It never fails: the caller gets the error. */
export async function serve(call: Call, endpoint: Endpoint): Promise<void> {
  const { items } = endpoint;
  call.execution.searches = items;
  try {
    const identifying = identify(call);
    if (identifying) await identifying;
    if (call.route.endpoint !== "poll") await judgeFirst(call, items);
    else if (items[0]?.submission?.isAdopted) await findPolicy(call, items[0]);
    const fatal = endpoint.fatalError?.();
    let open = items.filter(isOpen);
    for (let round = 1; open.length > 0 && !fatal && round <= LAST_ROUND; round++) {
      await run(call, endpoint, open, round);
      open = open.filter(isOpen);
    }
    for (const item of open) settle(call, item, { kind: "failed", error: fatal ?? internalError() });
    // The first poll may reach another replica as soon as the caller has the id.
    if (call.sharing) await call.sharing;
    call.services.scheduler.noteReplying(call.execution);
    await endpoint.write();
  } catch (error) {
    fail(call, error, endpoint.headers());
  }
  // V8 puts a function literal that is assigned to a property into old space, where it would keep the request alive.
  const account = (): void => accountForCall(call, items);
  if (call.isClosed) account();
  else call.onClosed = account;
}

async function judgeFirst(call: Call, items: readonly Item[]): Promise<void> {
  try {
    await each(items, (item) => findPolicy(call, item));
    const isUnchangeable = (item: Item): boolean =>
      item.policy?.mode !== "enforce" && blocksOn(call, item).length === 0;
    if (items.every(isUnchangeable)) call.earlyReply = sendAtOnce(call);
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
    const { outcomes, rest } = await call.services.scheduler.run(call.execution, demandOfItems(call, items), () =>
      sendAndSettle(call, endpoint, items, round),
    );
    await judgeAgain(call, outcomes);
    if (rest) for await (const more of rest) await judgeAgain(call, settleAll(call, more));
    const wasSent = outcomes[0]?.[1].kind !== "outdated";
    if (wasSent && !items.some(({ answer }) => answer === "cluster")) await endpoint.discard?.();
  } catch (error) {
    const outcome = failure(call, error);
    const ofPoll = { kind: "poll-failed", error: outcome.kind === "failed" ? outcome.error : undefined } as const;
    const outcomes = items.filter(isOpen).map((item) => [item, isPolled(item) ? ofPoll : outcome] as const);
    await judgeAgain(call, settleAll(call, outcomes));
  }
}

/** The grant ends only once the history is written, so that whoever gets the room next can learn from that. */
async function sendAndSettle(
  call: Call,
  endpoint: Endpoint,
  items: readonly Item[],
  round: number,
): Promise<{ outcomes: Outcomes; rest?: AsyncGenerator<Runs> | undefined }> {
  const { execution } = call;
  const mayBeOutdated = execution.waitedMs > 0 && round <= LAST_ROUND_TO_WAIT_AGAIN;
  const outdated = mayBeOutdated ? items.filter((item) => isOutdated(call, item)) : [];
  if (outdated.length > 0) return { outcomes: outdated.map((item) => [item, { kind: "outdated" }]) };

  const reply = await (call.earlyReply ?? sendSearches(call, items, endpoint.forwarding(items)));
  call.services.identities.noteReply(call.caller, reply.status);
  if (round === LAST_ROUND) for (const item of items) item.isLastRun = true;
  const reading = endpoint.outcomes(reply, items);
  const rest = reading instanceof Promise ? undefined : reading;
  const runs: Runs = rest ? ((await rest.next()).value ?? []) : await reading;
  const trustsUnread = reply.status === 200 && !execution.demand?.heavySearches;
  if (runs[0]?.[1].kind !== "running")
    execution.result = resultOf(
      runs.map(([, run]) => run),
      trustsUnread,
    );
  return { outcomes: settleAll(call, runs), rest };
}

function settleAll(call: Call, outcomes: Outcomes): Outcomes {
  for (const [item, outcome] of outcomes) settle(call, item, outcome);
  return outcomes;
}

const judgeAgain = (call: Call, outcomes: Outcomes): Promise<unknown> | undefined =>
  judgeOpen(
    call,
    outcomes.map(([item]) => item),
  );

const judgeOpen = (call: Call, items: readonly Item[]): Promise<unknown> | undefined =>
  each(items.filter(isOpen), (item) => judge(call, item).then((outcome) => settle(call, item, outcome)));

function failure(call: Call, error: unknown): Outcome {
  if (call.response.destroyed) return UNKNOWN;
  return { kind: "failed", error: error instanceof Refusal ? error : asGuardError(call, error) };
}

/** Most requests hold one search, which is spared `Promise.all`. */
const each = (items: readonly Item[], task: (item: Item) => Promise<void>): Promise<unknown> | undefined =>
  items.length > 1 ? Promise.all(items.map(task)) : items[0] && task(items[0]);
