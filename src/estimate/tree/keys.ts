import { NOTHING, type Span } from "../../search/spans.ts";
import { MINUTE } from "../../search/units.ts";
import { CLOCK_CHANGE, transitions } from "../../search/zones.ts";
import type { Histogram } from "./shapes.ts";

export const widthOf = (span: Span): number => (span.min > span.max ? -1 : span.max - span.min || 0);

const isAligned = ({ isDate, zone, interval }: Histogram): boolean =>
  interval.width === interval.widest && (!isDate || zone?.isUniversal === true);

function alignedKeys({ interval, offset, zone }: Histogram, { min, max }: Span): number {
  const shift = (zone?.offset(0) ?? 0) * MINUTE - offset - interval.origin;
  const keys = Math.floor((max + shift) / interval.width) - Math.floor((min + shift) / interval.width) + 1;
  return Number.isNaN(keys) ? Infinity : keys;
}

/**
 * The most keys for values that spread over `width`, somewhere inside `span`. A negative width holds no value.
 * By the hour, 10:00 to 12:00 is 3 keys, and so is any 90 minutes: 10:45 to 12:15. Each clock change adds two.
 */
export function mostKeys(histogram: Histogram, span: Span, width = Infinity): number {
  const whole = widthOf(span);
  const spread = Math.min(width, whole);
  if (spread < 0) return 0;
  if (spread === Infinity) return Infinity;
  const { interval, zone, offset } = histogram;
  const anywhere = Math.ceil(spread / interval.width) + 1;
  if (isAligned(histogram)) return histogram.isMoving ? anywhere : Math.min(anywhere, alignedKeys(histogram, span));
  // A clock change can cut a bucket in two, and shift the grid.
  const [from, to] = whole === Infinity ? [0, spread] : [span.min - offset, span.max - offset];
  const changes = transitions(whole === Infinity && !zone?.isUniversal ? undefined : zone, from - interval.widest, to);
  return anywhere + 2 * changes;
}

/** The fewest keys from one end of `span` to the other. */
export function leastKeys(histogram: Histogram, span: Span): number {
  const width = widthOf(span);
  if (width < 0 || width === Infinity) return 0;
  if (isAligned(histogram) && !histogram.isMoving) return alignedKeys(histogram, span);
  const lostToClocks = isAligned(histogram) ? 0 : CLOCK_CHANGE;
  return Math.floor(Math.max(0, width - lostToClocks) / histogram.interval.widest) + 1;
}

/** A value just past a hard bound can share the bucket at that bound, so the span is clamped rather than cut. */
export function withinHardBounds({ hardBounds }: Histogram, span: Span): Span {
  if (span.min > span.max) return NOTHING;
  const clamp = (value: number): number => Math.min(Math.max(value, hardBounds.min), hardBounds.max);
  return { min: clamp(span.min), max: clamp(span.max) };
}
