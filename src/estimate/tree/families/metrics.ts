import { asObject, isObject, type JsonObject } from "../../../search/json.ts";
import { toInteger, toNumber } from "../../../search/numbers.ts";
import type { Reader } from "../reader.ts";
import type { Metric, Sketch } from "../shapes.ts";

const PLAIN: Metric = { kind: "metric", sketch: undefined };
export const metric: Reader = { read: () => PLAIN };

const MOST_CARDINALITY_PRECISION = 40_000;

/** HyperLogLog++ takes a byte for each register, from the first value on. */
function cardinalityBytes(threshold: number): number {
  const bits = Math.floor(Math.log2(4 * Math.ceil(threshold / 0.75))) + 1;
  return 2 ** Math.min(18, Math.max(4, bits));
}

export const cardinality: Reader = {
  read: (params) => ({
    kind: "metric",
    sketch: {
      path: ["precision_threshold"],
      precision: Math.max(0, Math.min(toInteger(params.precision_threshold) ?? 3000, MOST_CARDINALITY_PRECISION)),
      leastPrecision: 100,
      bytes: cardinalityBytes,
      type: "cardinality",
    },
  }),
};

export const CENTROID_BYTES = 32;
const digestBytes = (compression: number): number => 20 * compression * CENTROID_BYTES;

const digest = (path: string[], precision: number): Sketch => ({
  path,
  precision: Math.max(1, precision),
  leastPrecision: 10,
  bytes: digestBytes,
  type: "digest",
});

/** Eight bytes for each of 2 × 10^digits steps, in each of about eight powers of two. */
const hdrBytes = (digits: number): number => 128 * 10 ** digits;

function percentileSketch({ hdr, tdigest }: JsonObject): Sketch {
  if (!isObject(hdr)) return digest(["tdigest", "compression"], toNumber(asObject(tdigest).compression) ?? 100);
  return {
    path: ["hdr", "number_of_significant_value_digits"],
    precision: Math.min(5, toInteger(hdr.number_of_significant_value_digits) ?? 3),
    leastPrecision: 1,
    bytes: hdrBytes,
    type: "hdr",
  };
}

export const percentiles: Reader = { read: (params) => ({ kind: "metric", sketch: percentileSketch(params) }) };

export const digestOf = (defaultCompression: number): Reader => ({
  read: (params) => ({
    kind: "metric",
    sketch: digest(["compression"], toNumber(params.compression) ?? defaultCompression),
  }),
});
