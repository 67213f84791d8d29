import { setTimeout as sleep } from "node:timers/promises";
import type { HeapClaim } from "../admission/heavy.ts";
import type { Turn } from "../admission/turns.ts";
import { GuardError } from "../search/errors.ts";
import { SHARE_FOR_SMALLER, SHARE_WORTH_SPLITTING } from "../search/policy.ts";
import { formatBytes, SECOND } from "../search/units.ts";
import type { Call } from "./call.ts";

const [LONGEST_WAIT_FOR_QUIET, LONGEST_WAIT_FOR_HEAP] = [5 * SECOND, 20 * SECOND];
const REPORT_INTERVAL = 100;

const sumOf = (claims: readonly HeapClaim[], key: keyof HeapClaim): number =>
  claims.reduce((sum, claim) => sum + claim[key], 0);

/** Waits until a node has the heap for these searches, and then for `takeTurn`. The turn holds both. */
export async function withHeap(
  call: Call,
  claims: readonly HeapClaim[],
  signal: AbortSignal,
  takeTurn: () => Promise<Turn>,
): Promise<Turn> {
  const { caller, response, services } = call;
  const [bytes, answerBytes] = [sumOf(claims, "bytes"), sumOf(claims, "answerBytes")];
  const limit = Math.min(...claims.map((claim) => claim.limit));
  // A node keeps the answers of an `_msearch` until it has the last.
  if (answerBytes > limit) throw tooManyAnswers(answerBytes, limit);
  const askedAt = performance.now();
  const reservation = await services.nodeHeap.reserve(
    { account: caller.account, viewer: caller.viewer, bytes },
    signal,
  );
  try {
    if (bytes >= SHARE_WORTH_SPLITTING * limit)
      await untilFree(call, bytes / limit, performance.now() - askedAt > REPORT_INTERVAL, signal);
    const turn = await takeTurn();
    const end = (): void => {
      turn.end();
      if (answerBytes === 0 || response.destroyed || response.writableFinished) reservation.end();
      else {
        reservation.shrinkTo(answerBytes);
        response.once("close", reservation.end);
      }
    };
    return { ...turn, searches: bytes > SHARE_FOR_SMALLER * limit ? 1 : turn.searches, end };
  } catch (error) {
    reservation.end();
    throw error;
  }
}

/**
 * No statistic tells what the searches of other replicas hold. So any that is running is taken to be as large, and its
 * reply to stay in the heap after it. The heap's own figure counts garbage too, so it matters only beside other searches.
 */
async function untilFree({ services }: Call, share: number, hasWaited: boolean, signal: AbortSignal): Promise<void> {
  let isContended = hasWaited;
  for (
    let [startedAt, waited] = [performance.now(), 0];
    waited < LONGEST_WAIT_FOR_HEAP;
    waited = performance.now() - startedAt
  ) {
    // At a random moment, so that two replicas do not both find the cluster quiet.
    await sleep(Math.random() * REPORT_INTERVAL, undefined, { signal });
    const report = await services.cluster.readHeapReport();
    if (!report) return;
    isContended ||= report.isBusy;
    const isQuiet = !report.isBusy || waited >= LONGEST_WAIT_FOR_QUIET;
    if (!isContended || (isQuiet && report.usedShare + share <= 1)) return;
  }
}

const tooManyAnswers = (bytes: number, limit: number): GuardError =>
  new GuardError(
    "too-much-memory",
    `The hits of these searches together would take about ${formatBytes(Math.round(bytes))} of one node's heap; a node can give them ${formatBytes(limit)}. ` +
      `Spread them over ${Math.ceil(bytes / (SHARE_FOR_SMALLER * limit))} requests or more, or leave the large fields out with _source.`,
  );
