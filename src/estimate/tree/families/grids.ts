import { toInteger } from "../../../search/numbers.ts";
import type { Reader } from "../reader.ts";
import { sized } from "../shapes.ts";
import { readSizes, usualShardSize } from "./terms.ts";

/** A geohash precision may also be a distance; then only `size` bounds the cells. */
const grid = (defaultPrecision: number, cells: (precision: number) => number): Reader => ({
  read: (params) =>
    sized({
      ...readSizes(params, 10_000),
      defaultShardSize: usualShardSize,
      droppedCandidates: "kept",
      // A point is in one cell. A shape can cover many, and only `size` bounds those.
      sources: [{ field: params.field }],
      mostKeys: cells(Math.max(0, toInteger(params.precision ?? defaultPrecision) ?? Infinity)),
    }),
});

export const geohashGrid = grid(5, (precision) => 32 ** precision);
export const geotileGrid = grid(7, (precision) => 4 ** precision);
export const geohexGrid = grid(6, (precision) => 2 + 120 * 7 ** precision);
