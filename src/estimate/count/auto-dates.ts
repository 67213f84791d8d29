import { DAY, HOUR, MINUTE, SECOND } from "../../search/units.ts";

/** `auto_date_histogram` collects in one of these units, then merges buckets into one of its multiples. */
const UNITS = [
  { name: "1s", width: SECOND, multiples: [1, 5, 10, 30] },
  { name: "1m", width: MINUTE, multiples: [1, 5, 10, 30] },
  { name: "1h", width: HOUR, multiples: [1, 3, 12] },
  { name: "1d", width: DAY, multiples: [1, 7] },
  { name: "1M", width: 28 * DAY, multiples: [1, 3] },
  { name: "1y", width: 365 * DAY, multiples: [1, 5, 10, 20, 50, 100] },
];
const INTERVALS = UNITS.flatMap(({ width, multiples }) => multiples.map((multiple) => width * multiple));
const MOST_MERGED = 30;
/** A narrower span can take a finer unit, and a shard's span is a little narrower than its index's. */
const NARROWER = 0.85;

const keysOver = (width: number, interval: number): number => (width < 0 ? 0 : Math.ceil(width / interval) + 1);

function unitFor(buckets: number, width: number): number {
  const found = UNITS.findIndex((unit) => width <= buckets * unit.width * Math.max(...unit.multiples));
  return found < 0 ? UNITS.length - 1 : found;
}

/** The most buckets in the response, for values that are known to spread over `width`. */
export function mergedKeys(buckets: number, width: number): number {
  const interval = INTERVALS.find((each) => width * NARROWER <= buckets * each);
  return interval === undefined ? buckets : Math.min(buckets, keysOver(width, interval));
}

const firstUnit = (buckets: number, width: number, widestIndex: number): number =>
  unitFor(buckets, Math.min(width, widestIndex) * NARROWER);

export const finestUnit = (buckets: number, width: number, widestIndex: number): string | undefined =>
  UNITS[firstUnit(buckets, width, widestIndex)]?.name;

export const FINEST_PASSES = 2;
export const MOST_PASSES = 4;

/**
 * The buckets of each pass that the coordinating node makes before it merges; it counts their children every time.
 * It starts in the unit of the widest shard, and goes over the last unit twice. `widestShard` is undefined under a
 * parent bucket, whose few documents may leave each shard a much narrower span.
 *
 * On Elasticsearch 7.17 and OpenSearch, 10 buckets over 4 days are collected by the hour, as 10 × 12h covers them.
 * The response has 9 buckets, but the children of 97 hours were counted twice on the way.
 */
export function finerKeys(buckets: number, width: number, widestShard: number | undefined): number[] {
  if (width === Infinity) return [MOST_MERGED * buckets, MOST_MERGED * buckets];
  const last = unitFor(buckets, width);
  const first = firstUnit(buckets, width, widestShard ?? width / 2);
  const [finest = 0, coarsest = 0] = [first, last].map((unit) => keysOver(width, UNITS[unit]?.width ?? SECOND));
  return first < last || widestShard === undefined ? [finest, finest, coarsest, coarsest] : [finest, finest];
}
