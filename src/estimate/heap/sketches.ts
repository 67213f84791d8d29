import { SHARDS_AT_ONCE } from "../../search/engine.ts";
import { times } from "../../search/numbers.ts";
import type { Span } from "../../search/spans.ts";
import { EMPTY_DIGEST_BYTES } from "../count/count.ts";
import { CENTROID_BYTES } from "../tree/families/metrics.ts";
import type { Sketch } from "../tree/shapes.ts";
import type { ShardLevel } from "./shard-level.ts";

/** A small `cardinality` is sent as a list of hashes. */
const [SPARSE_BYTES, HASH_BYTES] = [200, 4];
/** Where the values were not sampled: from a millisecond to a minute. */
const LIKELY_OCTAVES = 16;
const EMPTY_OCTAVES = 3;
/** 4,800 sketches of 100 kB end a node with 1 GB. */
const COPIES_WHILE_JOINED = 2;

/**
 * An `hdr` of 3 digits has 1,024 counters of 8 bytes for each power of two that its values span, and three more such
 * rows. Five values out of 1 ms to 16 s span about 9 of those 14 powers, and so take 100 kB.
 */
function hdrBytes(digits: number, values: number, span: Span | undefined): number {
  const octaves = span && span.min > 0 && span.max >= span.min ? Math.log2(span.max / span.min) : LIKELY_OCTAVES;
  const reached = values === Infinity ? 1 : Math.max(0, values - 1) / (values + 1);
  return 8 * 2 ** Math.ceil(Math.log2(10 ** digits)) * (EMPTY_OCTAVES + octaves * reached);
}

/**
 * What a node holds of one sketch aggregation: for the shards that it is collecting on, for every shard's answer, and
 * for the joined one. terms(route, 1000) > hdr on 12 shards holds 12,000 sketches of 100 kB, and 1,000 more.
 */
export function sketchBytes(
  { type, precision, bytes }: Sketch,
  level: ShardLevel,
  shards: number,
  span: Span | undefined,
): number {
  const values = level.entries === Infinity ? Infinity : level.entries / Math.max(1, level.filled);
  const sizeWith = (count: number): number =>
    type === "hdr"
      ? hdrBytes(precision, count, span)
      : Math.min(bytes(precision), EMPTY_DIGEST_BYTES + CENTROID_BYTES * count);
  const [sent, atOnce] = [times(shards, level.filled), Math.min(shards, SHARDS_AT_ONCE)];
  if (type === "cardinality") {
    // Only while it is collected or joined does it take all its registers, and a node does one after the other.
    const whole = Math.max(times(atOnce, level.collected), level.answered);
    return times(whole, bytes(precision)) + times(sent, Math.min(bytes(precision), SPARSE_BYTES + HASH_BYTES * values));
  }
  const dropped = level.collected > level.filled ? times(atOnce, level.collected - level.filled) : 0;
  const joinedFrom = sent === Infinity ? shards : Math.max(1, sent / Math.max(1, level.answered));
  return (
    times(COPIES_WHILE_JOINED * sent + dropped, sizeWith(values)) + times(level.answered, sizeWith(values * joinedFrom))
  );
}
