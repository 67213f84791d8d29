import { recallKey } from "../cluster/probes/recall.ts";
import { BREAKER_ERROR } from "../search/answers.ts";
import type { AppliedDecision } from "./applied-decision.ts";
import type { Exchange } from "./http/exchange.ts";
import { identityFor } from "./probing.ts";
import type { Services } from "./services.ts";
import { type Trial, withBody } from "./trial.ts";

/** For a trial that has proved nothing against its search. `wasWithin` where the engine has answered it. */
export function endTrial(
  { services }: Exchange<Services>,
  { action, cost, trial }: AppliedDecision,
  wasWithin: boolean,
): void {
  if (!trial) return;
  if (action === "pass") services.decisions.passed(trial.policy, cost);
  if (wasWithin && trial.isInDoubt) services.metrics.tried("held");
  if (wasWithin && trial.key) services.recall.noteHeld(trial.key, Date.now());
}

/** A shape that trips a circuit breaker is run in pieces from then on. `head` is the start of its reply. */
export function noteBreaker(exchange: Exchange<Services>, trial: Trial, head: string): void {
  if (!head.includes(BREAKER_ERROR)) return;
  const [{ narrowed, policy }, now] = [trial, Date.now()];
  const key = trial.key ?? recallKey(identityFor(exchange), withBody(narrowed), policy, now);
  exchange.services.recall.notePieces(key, "needed", policy, now);
}
