import { Refusal } from "../../cluster/probes/refusal.ts";
import { BREAKER_ERROR, BUCKET_ERROR, LEAST_BUCKET_BYTES } from "../../search/answers.ts";
import { GuardError } from "../../search/errors.ts";
import { summarize } from "../applied-decision.ts";
import { BufferedReply, noRoomForReply } from "../http/buffered-reply.ts";
import { comesSigned } from "../http/exchange.ts";
import type { RawHeaders } from "../http/headers.ts";
import { answer, fail } from "../http/replies.ts";
import type { Reply } from "../http/reply.ts";
import { judgeProved } from "../judge.ts";
import { passOnRefusal, refusalOf, refusedItem } from "../probing.ts";
import { headOf, limitPassedIn } from "../trial.ts";
import { endTrial, noteBreaker } from "../trial-end.ts";
import { replyFormatOf } from "./content.ts";
import { headersFor, mayRepeat } from "./inspection.ts";
import { type Batch, joinPieces, type Slot, sendSlots, standInFor } from "./msearch-batch.ts";
import { cutReply, writeReply } from "./msearch-reply.ts";
import { streamAround } from "./msearch-stream.ts";

/** How much of a reply waits, so that a search that proves too large can be capped and its Warning still be sent. */
const HELD_IN_DOUBT = 8 * 2 ** 20;
const HELD_OTHERWISE = 256 * 1024;

const NO_ANSWERS = cutReply(Buffer.from('{"took":0,"responses":[]}'));

const FORBIDDEN = "security_exception";
const isError = (answer: Buffer): boolean => /^\{\s*"error"/.test(answer.toString("latin1", 0, 32));

const isForbidden = ({ decision, answer }: Slot): boolean =>
  answer ? isError(answer) && answer.includes(FORBIDDEN) : decision?.refusal?.status === 403;

const headersOf = ({ inspection, slots }: Batch): RawHeaders =>
  headersFor(inspection, summarize(slots.map((slot) => (isForbidden(slot) ? undefined : slot.decision))));

/** Forwards the searches that may go, and gives each of the others its error. `early` is a reply already asked for. */
export async function deliverItems(batch: Batch, early?: Promise<Reply>): Promise<void> {
  const { inspection, content, slots } = batch;
  const unauthenticated = slots.find(({ decision }) => decision?.refusal?.status === 401)?.decision?.refusal;
  // As on the engines, a line that does not parse fails the whole request. No item can be left out of a signed one.
  const signed = comesSigned(inspection);
  const fatal = slots
    .map(standInFor)
    .find(
      (error): error is GuardError =>
        error instanceof GuardError && (signed || error.id === "unreadable" || error.id === "buffers-full"),
    );
  try {
    if (unauthenticated) return passOnRefusal(inspection, unauthenticated);
    if (fatal) return answer(inspection, fatal.status, fatal, headersOf(batch));
    await joinPieces(batch, slots);
    // After a piece, or a probe of an observed search. Sending the rest would be a second failed login.
    const refusal = early ? undefined : refusalOf(inspection);
    if (refusal) return passOnRefusal(inspection, refusal);
    const sent = slots.filter((slot) => !standInFor(slot));
    if (sent.length > 0 || slots.length === 0) return await forward(batch, sent, early);
    const { body, type } = writeReply(inspection, content, NO_ANSWERS, slots.map(standInFor));
    answer(inspection, 200, body, headersOf(batch), type);
  } catch (error) {
    fail(inspection, error, headersOf(batch));
  } finally {
    for (const { decision, isSettled } of slots) if (decision && !isSettled) endTrial(inspection, decision, false);
  }
}

async function forward(batch: Batch, sent: Slot[], early: Promise<Reply> | undefined): Promise<void> {
  const { inspection, content, slots } = batch;
  const trials = sent.flatMap(({ decision }) => decision?.trial ?? []);
  const isPlain = replyFormatOf(inspection, content) === "json";
  const isFiltered = Boolean(inspection.params.get("filter_path"));
  const mayEdit = !early && !(isFiltered && comesSigned(inspection));
  const isInDoubt = mayEdit && isPlain && trials.some((trial) => trial.isInDoubt);
  const isEdited = sent.length < slots.length || (isInDoubt && isFiltered);

  const reply = await (early ?? sendSlots(batch, sent, isEdited));
  const isTelling = trials.length > 0 || sent.some(({ decision }) => decision?.notes.length);
  if (reply.status !== 200 || !(isEdited || (isPlain && isTelling))) return reply.passOn(headersOf(batch));
  const held = new BufferedReply(inspection, reply);
  const canStream = isPlain && !isFiltered;
  if (!(await held.holdUpTo(isEdited && !canStream ? Infinity : isInDoubt ? HELD_IN_DOUBT : HELD_OTHERWISE))) {
    if (!isEdited && !isInDoubt) return held.passOn(headersOf(batch));
    if (!canStream) throw noRoomForReply();
    return held.replaceStreaming(streamAround(batch, held.stream()), headersOf(batch));
  }

  const whole = held.held();
  const mayBeOver =
    whole.includes(BUCKET_ERROR) ||
    whole.includes(BREAKER_ERROR) ||
    trials.some(({ countsBuckets, policy }) => countsBuckets && whole.length > policy.buckets.max * LEAST_BUCKET_BYTES);
  const cut = isEdited || isInDoubt || mayBeOver || whole.includes(FORBIDDEN) ? cutReply(whole) : undefined;
  // A filter may have dropped some answers, and then no one can tell which are left.
  if (cut?.answers.length !== sent.length && !isEdited) return held.passOn(headersOf(batch));
  const isChanged = await settle(batch, sent, cut?.answers ?? []);
  if (!cut?.after.length || !(isChanged || isEdited)) return held.passOn(headersOf(batch));
  const { body, type } = writeReply(
    inspection,
    content,
    cut,
    slots.map((slot) => standInFor(slot) ?? slot.answer),
  );
  held.replace(body, headersOf(batch), type);
}

/** Gives each slot its final answer or error, sending again those that are capped on proof. True if any changed. */
async function settle(batch: Batch, slots: Slot[], answers: Buffer[]): Promise<boolean> {
  const { inspection } = batch;
  const proved = await Promise.all(
    slots.map(async (slot, position) => {
      const [{ decision }, given] = [slot, answers[position]];
      slot.answer = given;
      if (!decision?.trial || !given) return [];
      noteBreaker(inspection, decision.trial, headOf(given, true, true) ?? "");
      const limit = limitPassedIn(given, decision.trial);
      slot.isSettled = limit === undefined;
      if (limit === undefined) endTrial(inspection, decision, !isError(given));
      else slot.decision = await judgeProved(inspection, decision.trial, limit, mayRepeat(inspection, decision.trial));
      return limit === undefined || decision.trial.policy.mode === "observe" ? [] : [slot];
    }),
  );
  await joinPieces(batch, proved.flat());
  const again = proved.flat().filter((slot) => !standInFor(slot));
  if (again.length > 0) {
    const held = new BufferedReply(inspection, await sendSlots(batch, again, true));
    const [{ status }, whole] = [held.reply, await held.whole()];
    const failure = (): Buffer => Buffer.from(JSON.stringify(refusedItem(new Refusal(status, {}, whole))));
    await settle(batch, again, status === 200 ? cutReply(whole).answers : again.map(failure));
  }
  return proved.flat().length > 0;
}
