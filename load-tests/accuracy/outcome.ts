import { isDeepStrictEqual } from "node:util";
import type { EngineResponse } from "../../engines/http.ts";
import { bucketsIn, failsOnBuckets, isFromGuard } from "../../engines/replies.ts";

export const LIMIT = 2000;
const MEMORY_RISK = "too risky to try";

export interface Reply extends EngineResponse {
  warning?: string;
  /** The node died of it. */
  isLethal: boolean;
}

/** How a search does without the guard. A `malformed` one fails, or loses a shard, for another reason than size. */
export type Kind = "within" | "over" | "malformed";

export interface Outcome {
  search: object;
  kind: Kind;
  direct: Reply;
  guarded: Reply;
}

export const isOver = (reply: Reply): boolean =>
  reply.isLethal || (failsOnBuckets(reply) && !isFromGuard(reply)) || bucketsIn(reply.body.aggregations) > LIMIT;

export function kindOf(direct: Reply): Kind {
  const { error, _shards } = direct.body;
  // A breaker trips on the heap of the moment, so its error is no answer that the guard could be held to.
  const tripsBreaker = JSON.stringify([error, _shards?.failures]).includes("circuit_breaking_exception");
  if (isOver(direct) || tripsBreaker) return "over";
  return _shards?.failed === 0 ? "within" : "malformed";
}

const answerOf = ({ status, body }: Reply): unknown[] => [
  status,
  body.error?.type,
  body.error?.reason,
  body._shards?.failed,
  body.aggregations,
];

export const isChanged = ({ direct, guarded }: Outcome): boolean =>
  !isDeepStrictEqual(answerOf(direct), answerOf(guarded));

export const isMemoryRisk = ({ guarded }: Outcome): boolean =>
  [guarded.warning, guarded.body.error?.reason].some((said) => said?.includes(MEMORY_RISK));

const summarize = ({ status, body, warning, isLethal }: Reply): object => ({
  status,
  buckets: bucketsIn(body.aggregations),
  lostShards: body._shards?.failed || undefined,
  error: body.error && `${body.error.type}: ${body.error.reason || body.error.caused_by?.reason}`,
  warning,
  isLethal: isLethal || undefined,
});

export const lineOf = ({ search, direct, guarded }: Outcome): string =>
  JSON.stringify({ direct: summarize(direct), guarded: summarize(guarded), search });
