import { DAY, HOUR, MINUTE, SECOND } from "../search/units.ts";

/** `auto_date_histogram` collects in one of these units, then merges buckets into one of its multiples. */
const UNITS = [
  { width: SECOND, multiples: [1, 5, 10, 30] },
  { width: MINUTE, multiples: [1, 5, 10, 30] },
  { width: HOUR, multiples: [1, 3, 12] },
  { width: DAY, multiples: [1, 7] },
  { width: 28 * DAY, multiples: [1, 3] },
  { width: 365 * DAY, multiples: [1, 5, 10, 20, 50, 100] },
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

export const MOST_PASSES = 3;

/**
 * The buckets of each pass that the coordinating node makes before it merges; it counts their children every time.
 * It starts in the unit of the widest shard, and goes over the last unit twice.
 */
export function finerKeys(buckets: number, width: number, widestIndex: number): number[] {
  if (width === Infinity) return [MOST_MERGED * buckets, MOST_MERGED * buckets];
  const [first, last] = [unitFor(buckets, Math.min(width, widestIndex) * NARROWER), unitFor(buckets, width)];
  const [finest, coarsest] = [first, last].map((unit) => keysOver(width, UNITS[unit]?.width ?? SECOND));
  return [finest ?? 0, finest ?? 0, first < last ? 2 * (coarsest ?? 0) : 0];
}
