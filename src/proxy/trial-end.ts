import { recallKey } from "../cluster/probes/recall.ts";
import { narrow } from "../rewriters/narrow.ts";
import { BREAKER_ERROR } from "../search/answers.ts";
import { parseDocument } from "../search/json.ts";
import type { Search } from "../search/search.ts";
import type { AppliedDecision } from "./applied-decision.ts";
import type { Exchange } from "./http/exchange.ts";
import { identityFor } from "./probing.ts";
import type { Services } from "./services.ts";
import type { Trial } from "./trial.ts";

/** For a trial that has proved nothing against its search. `hasHeld` where the engine has answered it. */
export function endTrial(
  { services }: Exchange<Services>,
  { action, cost, trial }: AppliedDecision,
  hasHeld: boolean,
): void {
  if (!trial) return;
  if (action === "pass") services.decisions.passed(trial.policy, cost);
  if (hasHeld && trial.isInDoubt) services.metrics.tried("held");
  if (hasHeld && trial.key) services.recall.noteHeld(trial.key, Date.now());
}

/** A shape that trips a circuit breaker is run in pieces from then on. `head` is the start of its reply. */
export function noteBreaker(exchange: Exchange<Services>, trial: Trial, head: string): void {
  if (!head.includes(BREAKER_ERROR)) return;
  const { search, policy } = trial;
  const [now, cluster] = [Date.now(), exchange.services.cluster.facts];
  const narrowed = (): Search =>
    narrow({ ...search, body: parseDocument(search.text).body }, { policy, cluster, now }).search;
  const key = trial.key ?? recallKey(identityFor(exchange), narrowed(), policy, now);
  exchange.services.recall.notePieces(key, "needed", policy, now);
}
