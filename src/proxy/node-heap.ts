import { type HeapClaim, LONGEST_READ } from "../admission/heavy.ts";
import type { Reservation } from "../admission/memory-queue.ts";
import type { Label } from "../admission/roster.ts";
import type { Turn } from "../admission/turns.ts";
import { GuardError } from "../search/errors.ts";
import { SHARE_FOR_SMALLER, SHARE_WORTH_SPLITTING } from "../search/policy.ts";
import { formatBytes, MINUTE } from "../search/units.ts";
import { WAIT_WORTH_LOGGING } from "../telemetry/wait-log.ts";
import type { Call } from "./call.ts";
import { abortsAfter } from "./deadline.ts";

/** Anyone who may ask for the cluster's health can post a claim, so none is waited for without end. */
const LONGEST_WAIT_FOR_REPLICAS = 5 * MINUTE;

const sumOf = (claims: readonly HeapClaim[], key: keyof HeapClaim): number =>
  claims.reduce((sum, claim) => sum + claim[key], 0);

/** Waits until a node has the heap for these searches, and then for `takeTurn`. The turn holds both. */
export async function withHeap(
  call: Call,
  claims: readonly HeapClaim[],
  label: Label,
  signal: AbortSignal,
  takeTurn: () => Promise<Turn>,
): Promise<Turn> {
  const { caller, response, services } = call;
  const [bytes, answerBytes] = [sumOf(claims, "bytes"), sumOf(claims, "answerBytes")];
  const limit = Math.min(...claims.map((claim) => claim.limit));
  // A node keeps the answers of an `_msearch` until it has the last.
  if (answerBytes > limit) throw tooManyAnswers(answerBytes, limit);
  const timer = setTimeout(() => services.waitLog.waitsForHeap(label, Math.round(bytes)), WAIT_WORTH_LOGGING);
  let reservation: Reservation | undefined;
  let endClaim: (() => void) | undefined;
  const release = (): void => {
    reservation?.end();
    endClaim?.();
  };
  try {
    reservation = await services.nodeHeap.reserve({ account: caller.account, viewer: caller.viewer, bytes }, signal);
    if (bytes >= SHARE_WORTH_SPLITTING * limit) endClaim = await claimAmongReplicas(call, bytes, limit, signal);
    clearTimeout(timer);
    const turn = await takeTurn();
    const end = (): void => {
      turn.end();
      if (answerBytes === 0 || response.destroyed || response.writableFinished) release();
      else {
        reservation?.shrinkTo(answerBytes);
        response.once("close", release);
        if (endClaim) setTimeout(endClaim, LONGEST_READ).unref();
      }
    };
    return { ...turn, searches: bytes > SHARE_FOR_SMALLER * limit ? 1 : turn.searches, end };
  } catch (error) {
    clearTimeout(timer);
    release();
    throw error;
  }
}

async function claimAmongReplicas(
  { services }: Call,
  bytes: number,
  limit: number,
  signal: AbortSignal,
): Promise<(() => void) | undefined> {
  // Each request would be one more failed login.
  if (services.cluster.login?.isRefused) return undefined;
  const patient = AbortSignal.any([signal, abortsAfter(LONGEST_WAIT_FOR_REPLICAS)]);
  return services.heapClaims.take(bytes, limit, patient).catch(() => void signal.throwIfAborted());
}

const tooManyAnswers = (bytes: number, limit: number): GuardError =>
  new GuardError(
    "too-much-memory",
    `The hits of these searches together would take about ${formatBytes(Math.round(bytes))} of one node's heap; a node can give them ${formatBytes(limit)}. ` +
      `Spread them over ${Math.ceil(bytes / (SHARE_FOR_SMALLER * limit))} requests or more, or leave the large fields out with _source.`,
  );
