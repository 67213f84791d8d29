import { toSize } from "../../../search/numbers.ts";
import type { Reader } from "../reader.ts";
import type { Pipeline } from "../shapes.ts";

const PER_BUCKET: Pipeline = { kind: "pipeline", needsInterval: true, selects: false, predicts: 0 };

/** Works in buckets: a window of them, a summary of them, or a script on each one's value. */
export const perBucket: Reader = { read: () => PER_BUCKET };

export const selecting: Reader = { read: () => ({ ...PER_BUCKET, selects: true }) };

export const cumulative: Reader = { read: () => ({ ...PER_BUCKET, needsInterval: false }) };

/** With a `unit`, the result is per that unit at any interval. */
export const perUnit: Reader = { read: ({ unit }) => ({ ...PER_BUCKET, needsInterval: unit === undefined }) };

export const movingAverage: Reader = { read: ({ predict }) => ({ ...PER_BUCKET, predicts: toSize(predict) ?? 0 }) };
