import { epochSeconds, PLAIN_FORMAT, plainDate } from "./data.ts";
import type { Dice } from "./dice.ts";

export interface Window {
  min: number;
  max: number;
}

/** A date field, and how one search writes its dates. */
export interface Clock {
  field: string;
  /** Named in the search. Without it, only the mapping says how to read a date. */
  format?: string;
  write(time: number): string | number;
}

// As text: in `extended_bounds` a number is milliseconds, and the empty buckets since 1970 kill an OpenSearch node.
const seconds = (time: number): string => String(epochSeconds(time));

const USUAL: Clock = { field: "@timestamp", format: "epoch_millis", write: (time) => time };
const UNUSUAL: Clock[] = [
  { field: "@timestamp", write: (time) => new Date(time).toISOString() },
  { field: "@timestamp", format: PLAIN_FORMAT, write: plainDate },
  { field: "@timestamp", format: "epoch_second", write: seconds },
  { field: "logged", write: plainDate },
  { field: "seen", write: seconds },
  { field: "active", write: (time) => new Date(time).toISOString() },
];

export const pickClock = (dice: Dice): Clock => dice.maybe(0.45, () => dice.pick(...UNUSUAL)) ?? USUAL;

export const boundsOf = ({ write }: Clock, { min, max }: Window): object => ({ min: write(min), max: write(max) });

export const rangeOf = ({ field, format, write }: Clock, { min, max }: Window): object => ({
  range: { [field]: { gte: write(min), lte: write(max), format } },
});
