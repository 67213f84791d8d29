import { asString, type Json, type JsonObject } from "../../search/json.ts";
import { toNumber } from "../../search/numbers.ts";
import { DAY, HOUR, MINUTE, parseDuration, SECOND } from "../../search/units.ts";

export interface Interval {
  key: "interval" | "fixed_interval" | "calendar_interval";
  /** As it is written in the request. */
  value: Json;
  /** The narrowest that a bucket can be, and the widest, clock changes aside. */
  width: number;
  widest: number;
  /** Buckets start at multiples of `width` from here. */
  origin: number;
  /** The request asked for calendar buckets, so wider ones should follow the calendar too. */
  isCalendar: boolean;
}

const CALENDAR_UNITS = [
  { names: ["1s", "second"], width: SECOND },
  { names: ["1m", "minute"], width: MINUTE },
  { names: ["1h", "hour"], width: HOUR },
  { names: ["1d", "day"], width: DAY },
  { names: ["1w", "week"], width: 7 * DAY, origin: -3 * DAY },
  { names: ["1M", "month"], width: 28 * DAY, widest: 31 * DAY },
  { names: ["1q", "quarter"], width: 90 * DAY, widest: 92 * DAY },
  { names: ["1y", "year"], width: 365 * DAY, widest: 366 * DAY },
];

function calendar(key: Interval["key"], value: Json | undefined): Interval | undefined {
  const unit = CALENDAR_UNITS.find(({ names }) => names.includes(asString(value) ?? ""));
  if (!unit || value === undefined) return undefined;
  return {
    key,
    value,
    width: unit.width,
    widest: unit.widest ?? unit.width,
    origin: unit.origin ?? 0,
    isCalendar: true,
  };
}

function fixed(
  key: Interval["key"],
  value: Json | undefined,
  width: number | undefined,
  isCalendar = false,
): Interval | undefined {
  if (value === undefined || width === undefined || !(width > 0 && width < Infinity)) return undefined;
  return { key, value, width, widest: width, origin: 0, isCalendar };
}

function duration(key: Interval["key"], value: Json | undefined): Interval | undefined {
  const ms = parseDuration(asString(value) ?? "") ?? (key === "interval" ? toNumber(value) : undefined);
  return fixed(key, value, ms === undefined ? undefined : Math.floor(ms));
}

/** Undefined for an interval that the engine will refuse. */
export const readDateInterval = (params: JsonObject): Interval | undefined =>
  duration("fixed_interval", params.fixed_interval) ??
  calendar("calendar_interval", params.calendar_interval) ??
  calendar("interval", params.interval) ??
  duration("interval", params.interval);

export const readNumberInterval = (params: JsonObject): Interval | undefined =>
  fixed("interval", params.interval, toNumber(params.interval));

const ROUND_DURATIONS = [
  ...["2ms", "5ms", "10ms", "20ms", "50ms", "100ms", "200ms", "500ms"],
  ...["1s", "2s", "5s", "10s", "15s", "30s", "1m", "2m", "5m", "10m", "15m", "30m", "1h", "2h", "3h", "6h", "12h"],
  ...["1d", "2d", "3d", "7d", "14d", "30d", "60d", "90d", "180d", "365d", "730d", "1825d", "3650d", "36500d"],
].map((text) => ({ text, width: parseDuration(text) ?? 0 }));

/** The next round interval above this one, if there is one. */
export function widen(interval: Interval, isDate: boolean): Interval | undefined {
  if (!isDate) {
    const exponent = Math.floor(Math.log10(interval.width));
    const round = [1, 2, 5, 10, 20].map((digit) => Number(`${digit}e${exponent}`));
    const width = round.find((candidate) => candidate > interval.width);
    return fixed("interval", width, width);
  }
  const isLegacy = interval.key === "interval";
  const next = ROUND_DURATIONS.find(({ width }) => width > interval.width);
  if (!next) return undefined;
  if (interval.isCalendar && next.width >= DAY) {
    const unit = CALENDAR_UNITS.find(({ width }) => width > interval.width);
    return calendar(isLegacy ? "interval" : "calendar_interval", unit?.names[0]);
  }
  return fixed(isLegacy ? "interval" : "fixed_interval", next.text, next.width, interval.isCalendar);
}

/** A number may be written at any length, and a description goes into a header. */
export const describeInterval = ({ value, width }: Interval): string =>
  typeof value === "string" && /^\w{1,20}$/.test(value) ? value : String(width);
