import { Lookup } from "../cluster/history.ts";
import { decide } from "../decide/decide.ts";
import { type Decision, isBlocked } from "../decide/decision.ts";
import { HARMLESS_LENGTH } from "../estimate/heap/automata.ts";
import { type Load, loadOf, plainLoadOf } from "../execution/demand.ts";
import { preflight, preflightAggregations, preflightCaller } from "../measure/preflight.ts";
import type { Probing } from "../measure/probe.ts";
import type { Block } from "../oversight/views.ts";
import { narrow } from "../rewriters/narrow.ts";
import type { Context, Restriction } from "../search/context.ts";
import { GuardError } from "../search/errors.ts";
import { holdsMark } from "../search/json.ts";
import { judgesQueries, narrows, type Policy } from "../search/policy.ts";
import { aggregationsKey, type Search, type Unparsed, withBody, withoutBody } from "../search/search.ts";
import { type AppliedDecision, applied } from "./applied-decision.ts";
import { blockAmong, blockedDecision, blocksOn } from "./blocking.ts";
import type { Call } from "./call.ts";
import { replyFormatOf } from "./endpoints/content.ts";
import { probeGate } from "./gate.ts";
import { buffersFull, mostPerRequest } from "./http/buffers.ts";
import { leaseOf } from "./http/exchange.ts";
import type { Item, Outcome } from "./item.ts";
import { clusterFor, findPolicy } from "./policy.ts";
import { isTemplate, rendered } from "./template.ts";
import { trialOf } from "./trial.ts";
import { undecided, unreadable } from "./unjudged.ts";

/** As text, as bytes, and in the body of its `_msearch`. */
const COPIES_OF_REWRITE = 3;
const UNNARROWED = "a signed request cannot be edited, so it reads every tier and any time";
const RESTRICTIONS = { reusable: undefined, "single-use": "no-split", signed: "no-edit" } as const;

const noRoomForCopies = (): GuardError => buffersFull("the rewritten searches. Send fewer at once");

/** Decides on an item by all that is known of it now. It never fails: an error is a decision too. */
export async function judge(call: Call, item: Item): Promise<Outcome> {
  const { pacer, services } = call;
  let search: Search | undefined;
  try {
    if (item.config !== services.config) await findPolicy(call, item);
    const policy = item.policy as Policy;
    const blocks = blocksOn(call, item);
    while (pacer?.mustYield) await pacer.yield();
    if (isExempt(call, item, policy) || blocks.some((block) => block.fingerprint === undefined)) {
      if ((policy.mode !== "off" || blocks.length > 0) && item.kind !== "index-filter")
        item.load ??= loadOfExempt(item);
      return { kind: "decided", decision: blocks.length > 0 ? await blocked(call, item, blocks) : undefined };
    }
    const { parse } = item;
    item.parse = undefined;
    search = parse ? parse() : withBody(item.search as Unparsed);
    if (parse && isTemplate(call)) search = await rendered(call, item, search);
    item.search = withoutBody(search);
    if (blocks.length > 0) item.load = plainLoadOf(search, Date.now());
    const decision = blocks.length > 0 ? await blocked(call, item, blocks, search) : undefined;
    return decision ? { kind: "decided", decision } : await decideOn(call, item, search, policy);
  } catch (error) {
    const cause = call.execution.reason ?? error;
    if (
      cause instanceof GuardError &&
      (cause === call.execution.reason || ["busy", "shutting-down"].includes(cause.id))
    )
      return { kind: "failed", error: cause };
    return { kind: "decided", decision: search ? undecided(call, item, error) : unreadable(call, item, error) };
  }
}

/** Whether something that would change its decision was learned since it was made. */
export function isOutdated(call: Call, item: Item): boolean {
  const [{ services }, { config, search, decision }] = [call, item];
  if (decision?.action !== "would-reject" && blockAmong(blocksOn(call, item), call, item)) return true;
  const { key, knownProof } = decision?.trial ?? {};
  const proof = key && services.history.runOf(key, Date.now())?.proof;
  return search !== undefined && (config !== services.config || Boolean(proof && proof !== knownProof));
}

/** A caller whom the cluster has not named hears a block's reason only once the cluster has accepted it. */
async function blocked(
  call: Call,
  item: Item,
  blocks: readonly Block[],
  search?: Search,
): Promise<AppliedDecision | undefined> {
  const block = blockAmong(blocks, call, item);
  if (block && search && !call.caller.identity && mayBeSecured(call))
    await probe(call, preflightCaller(search), item.policy as Policy);
  return block && blockedDecision(call, item, block);
}

const mayBeSecured = ({ services: { config, cluster } }: Call): boolean =>
  config.upstream.auth !== undefined || cluster.facts.engine.name === "unknown";

function isExempt({ body }: Call, { kind, isUnjudged }: Item, policy: Policy): boolean {
  if (policy.mode === "off" || isUnjudged) return true;
  const mayHoldPatterns = kind === "count" && Buffer.isBuffer(body.content) && body.content.length >= HARMLESS_LENGTH;
  return !(kind === "search" || mayHoldPatterns || (kind === "index-filter" ? narrows : judgesQueries)(policy));
}

function loadOfExempt({ parse }: Item): Load | undefined {
  try {
    return parse && plainLoadOf(parse(), Date.now());
  } catch {
    // The engine is the one to refuse a body that no rule needs read.
    return undefined;
  }
}

async function decideOn(call: Call, item: Item, search: Search, policy: Policy): Promise<Outcome> {
  const { services, caller, pacer } = call;
  const { config, history } = services;
  const usesIndexList = narrows(policy) || search.body[aggregationsKey(search.body)] !== undefined;
  const cluster = usesIndexList && config.upstream.auth ? await clusterFor(call, item) : services.cluster.facts;
  const isSigned = caller.credentials === "signed";
  const restriction: Restriction | undefined = isSigned
    ? "no-edit"
    : cannotShowCap(call, policy)
      ? "no-cap"
      : (item.restriction ?? RESTRICTIONS[caller.credentials]);
  const context: Context = { policy, cluster, now: Date.now(), restriction, searches: call.searches };
  const lookup = new Lookup(history, caller, policy, context.now, item.proof);

  while (pacer?.mustYield) await pacer.yield();
  const lease = leaseOf(call);
  if (lease.hasRunOut) throw noRoomForCopies();
  const steps = decide(search, context, lookup);
  const first = steps.next();
  const decision = first.done ? first.value : await probe(call, steps, policy, first);
  const inMode = applied(decision, policy);
  if (inMode.action === "rewrite" && !takeCopies(call, item, inMode.search)) throw noRoomForCopies();
  if (decision.action === "reject" && !item.proof) await checkFirst(call, decision);

  const { subject, evidence } = decision.inputs;
  if (evidence.source === "measurement" || item.proof) lookup.keyOf(subject.tree.search);
  inMode.trial = trialOf(decision, lookup);
  inMode.isUntried = decision.isUndecided && !evidence.wasWithin && policy.mode === "enforce";
  item.load = loadOf(decision);
  inMode.entry = services.decisions.entryOf(caller, inMode.action, decision, item.load.fingerprint);
  if (inMode.action === "rewrite" && decision.action === "rewrite" && decision.plan)
    inMode.split = { plan: decision.plan, key: lookup.keyOf(subject.tree.search), isPrecaution: !evidence.finding };
  if (isSigned && policy.mode === "enforce" && wouldBeNarrowed(search, context))
    inMode.notes = [...inMode.notes, UNNARROWED];
  return { kind: "decided", decision: inMode, learned: [lookup, decision] };
}

/** The searches of the same indices will all grow alike, so a request that cannot fit is refused at the first. */
function takeCopies(call: Call, item: Item, { text }: Search): boolean {
  const lease = leaseOf(call);
  const growth = text.length - (item.search?.text.length ?? 0);
  const alike = call.searchesByTargets?.get(item.targets.join()) ?? 1;
  const total = COPIES_OF_REWRITE * growth * alike;
  return lease.take(total > mostPerRequest() ? total : COPIES_OF_REWRITE * text.length);
}

/** The failure that tells a panel of a cap goes into JSON that has its `_shards`. No panel asks for anything else. */
const cannotShowCap = (call: Call, { buckets }: Policy): boolean =>
  buckets.capShowsAs === "failure" && (call.params.has("filter_path") || replyFormatOf(call) !== "json");

const wouldBeNarrowed = (search: Search, context: Context): boolean =>
  narrow(search, { ...context, restriction: undefined }).changes.some(({ isPrecaution }) => !isPrecaution);

/** Comes before a rejection. Fails with a `Refusal` where the cluster would refuse the caller or the search anyway. */
async function checkFirst(call: Call, decision: Decision): Promise<void> {
  const { subject, evidence } = decision.inputs;
  const { sent, tree, policy } = subject;
  const isUnseen = evidence.source === "request" || !evidence.isWhole;
  // A search whose preflight does not parse is forwarded, so the preflight must be a true copy.
  const mayPreflight = sent.kind === "search" && !isBlocked(decision) && !holdsMark(sent.text);
  // First, as the engine parses a search before it looks at any field.
  if (mayPreflight && policy.measure.enabled) await probe(call, preflightAggregations(tree), policy);
  const maybeSecured = mayBeSecured(call);
  if (isUnseen && mayPreflight && (policy.measure.enabled || maybeSecured)) {
    await probe(call, preflight(tree, !evidence.isWhole, !maybeSecured), policy);
  } else if (maybeSecured && !(evidence.source === "measurement" && call.caller.login.wasAnswered)) {
    await probe(call, preflightCaller(tree.search), policy);
  }
}

function probe<Result>(call: Call, steps: Probing<Result>, policy: Policy, first = steps.next()): Promise<Result> {
  call.prober ??= call.services.prober.forRequest(call.caller, call.execution.signal, call.pacer);
  return call.prober(steps, policy.measure, probeGate(call, policy), first);
}
