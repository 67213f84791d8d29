import { isDeepStrictEqual } from "node:util";
import type { EngineResponse } from "../../engines/http.ts";
import type { RunningEngine } from "../../engines/index.ts";
import { bucketsIn } from "../../engines/replies.ts";
import { askAt, limitBuckets, revive } from "./comparison.ts";
import { Dice } from "./dice.ts";
import { LIMIT } from "./outcome.ts";
import { type SenderName, startSender } from "./senders.ts";
import { makeSplitSearch } from "./split-searches.ts";

/** Enough for any answer within `splitUpTo`, with what an engine counts beside it. */
const RAISED_LIMIT = 100 * LIMIT;
const SPLIT_UP_TO = 10 * LIMIT;
const EVERY_TERM = 100_000;

type Ask = (search: object) => Promise<EngineResponse & { isSplit?: boolean; isOver?: boolean; isTold?: boolean }>;

export interface SplitOutcome {
  search: object;
  params: string;
  isSplit: boolean;
  /** It was changed, and nothing shows that to whoever sent it. */
  isSilentlyCapped: boolean;
  /** The engine gives a whole answer with its limit raised, and that is within `splitUpTo`. */
  isWithinReach: boolean;
  /** Undefined where it was not split, or the engine has no whole answer to compare with even at its raised limit. */
  differs: boolean | undefined;
}

const withEveryTerm = (aggs: object, limit: "size" | "shard_size"): object =>
  JSON.parse(JSON.stringify(aggs), (key, value) => {
    if (/^(?:(?:multi_|significant_)?terms|geotile_grid)$/.test(key) && (value.field ?? value.terms))
      return {
        ...value,
        [limit]: EVERY_TERM,
        ...(limit === "size" && value.min_doc_count > 1 && { min_doc_count: 1 }),
      };
    // OpenSearch applies `size` and `min_doc_count` to the terms of each finer bucket before it merges them.
    return value?.auto_date_histogram && limit === "shard_size" ? withEveryTerm(value, "size") : value;
  });

/** The search with no term left behind on any shard, so that the engine's counts are exact. */
const exactly = (search: object): object => withEveryTerm(search, "shard_size");

interface Scored {
  score: number;
  key: string;
}

const byScoreThenKey = (a: Scored, b: Scored): number => b.score - a.score || String(a.key).localeCompare(b.key);

/** A sum's last digits, and the order of significant terms that tie, depend on the order of the shards. */
const answerOf = ({ status, body }: EngineResponse, ...ignored: string[]): unknown =>
  JSON.parse(
    JSON.stringify([status, body.hits, body._shards?.total, body._shards?.failed, body.aggregations]),
    (key, value) => {
      if (ignored.includes(key)) return undefined;
      if (key === "buckets" && value[0]?.score !== undefined) return value.toSorted(byScoreThenKey);
      return typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(10)) : value;
    },
  );

const isSame = (a: EngineResponse, b: EngineResponse, ...ignored: string[]): boolean =>
  isDeepStrictEqual(answerOf(a, ...ignored), answerOf(b, ...ignored));

const isBeyondEngine = ({ body }: EngineResponse): boolean =>
  body._shards?.failed > 0 || /too_many_buckets|circuit_breaking/.test(JSON.stringify(body.error ?? ""));

/** Where the engine's own counts are approximate, the two are held to each other on the search made exact. */
async function compareSplit(
  search: object,
  params: string,
  guarded: Ask,
  raised: Ask,
): Promise<SplitOutcome | undefined> {
  const joined = await guarded(search);
  if (!joined.isOver) return undefined;
  const whole = await raised(search);
  const isAnswered = whole.status === 200 && whole.body._shards.failed === 0;
  const outcome = {
    search,
    params,
    isSplit: joined.isSplit === true,
    isSilentlyCapped: !joined.isSplit && !joined.isTold,
    isWithinReach: isAnswered && bucketsIn(whole.body.aggregations) <= SPLIT_UP_TO,
  };
  if (!outcome.isSplit || isBeyondEngine(whole)) return { ...outcome, differs: undefined };
  if (isSame(joined, whole)) return { ...outcome, differs: false };
  const truth = await raised(exactly(search));
  if (isBeyondEngine(truth)) return { ...outcome, differs: undefined };
  const ERROR_BOUND = "doc_count_error_upper_bound";
  if (isSame(joined, truth, ERROR_BOUND)) return { ...outcome, differs: false };
  if (isSame(whole, truth, ERROR_BOUND)) return { ...outcome, differs: true };
  const exact = await guarded(exactly(search));
  return { ...outcome, isSplit: exact.isSplit === true, differs: exact.isSplit ? !isSame(exact, truth) : undefined };
}

/** Draws searches until `count` of them have been split and compared. The sample must be loaded. */
export async function compareSplitOn(
  engine: RunningEngine,
  count: number,
  seed: number,
  target: string,
  as: SenderName,
  onOutcome: (outcome: SplitOutcome) => void,
): Promise<SplitOutcome[]> {
  let limit: number | null = null;
  async function withLimit(wanted: number | null): Promise<void> {
    if (limit !== wanted) await limitBuckets(engine, wanted);
    limit = wanted;
  }
  await withLimit(LIMIT);
  const sender = await startSender(as, engine.url);
  const [dice, outcomes] = [new Dice(seed), [] as SplitOutcome[]];
  try {
    while (outcomes.filter(({ differs }) => differs !== undefined).length < count && outcomes.length < 3 * count) {
      const { search, params } = makeSplitSearch(dice, engine.id);
      const guarded: Ask = async (body) => {
        await withLimit(LIMIT);
        const reply = await sender.send(body, target, params);
        await revive(engine, reply);
        const action = reply.headers["x-bucketguard-action"];
        return {
          ...reply,
          isSplit: "x-bucketguard-pieces" in reply.headers,
          isOver:
            action === "rewrite" ||
            action === "reject" ||
            JSON.stringify(reply.body.error ?? "").includes("too_many_buckets"),
        };
      };
      const raised: Ask = (body) =>
        withLimit(RAISED_LIMIT).then(() => askAt(engine, sender.directPath(body, target, params), body));
      const outcome = await compareSplit(search, params, guarded, raised);
      if (!outcome) continue;
      outcomes.push(outcome);
      onOutcome(outcome);
    }
    return outcomes;
  } finally {
    await sender.close();
    if (engine.alive()) await withLimit(null);
  }
}
