import { DateTime, type DateTimeUnit, type Zone } from "luxon";
import { isNumberLiteral, type Json } from "./json.ts";
import { toNumber } from "./numbers.ts";
import { DAY, HOUR, MINUTE, SECOND } from "./units.ts";

export interface DateOptions {
  now: number;
  zone: Zone | undefined;
  format?: string | undefined;
  /** As `gt` and `lte` do: to the last millisecond of what the text leaves open. */
  roundUp?: boolean;
  /** Where the mapping decides between several readings, which one to take. */
  prefer: "earliest" | "latest";
}

const UNITS: Record<string, DateTimeUnit> = {
  y: "year",
  M: "month",
  w: "week",
  d: "day",
  h: "hour",
  H: "hour",
  m: "minute",
  s: "second",
};
const EXACT_UNITS: Record<string, number> = { h: HOUR, H: HOUR, m: MINUTE, s: SECOND };
const LONGEST_DATE = 200;

/** Epoch milliseconds, or undefined where only the engine can tell. */
export function readDate(value: Json | undefined, options: DateOptions): number | undefined {
  if (isNumberLiteral(value)) return readAnchor(String(toNumber(value)), options, true);
  if (typeof value !== "string" || value.length > LONGEST_DATE) return undefined;
  if (value.startsWith("now")) return applyMath(options.now, value.slice(3), options);
  const bars = value.indexOf("||");
  if (bars < 0) return readAnchor(value, options, false);
  const anchor = readAnchor(value.slice(0, bars), { ...options, roundUp: false }, false);
  return anchor === undefined ? undefined : applyMath(anchor, value.slice(bars + 2), options);
}

function applyMath(start: number, math: string, { zone, roundUp }: DateOptions): number | undefined {
  const step = /(?:([+-])(\d*)|\/1?)([yMwdhHms])/y;
  let time = start;
  while (step.lastIndex < math.length) {
    const [, sign, digits, letter = ""] = step.exec(math) ?? [];
    const unit = UNITS[letter];
    if (!unit || !zone) return undefined;
    const amount = Number(`${sign}${digits || 1}`);
    const exact = EXACT_UNITS[letter] ?? (letter === "d" && zone.isUniversal ? DAY : undefined);
    if (sign && exact) {
      time += amount * exact;
    } else {
      const date = DateTime.fromMillis(time, { zone });
      time = (sign ? date.plus({ [unit]: amount }) : roundUp ? date.endOf(unit) : date.startOf(unit)).toMillis();
    }
    if (!Number.isFinite(time)) return undefined;
  }
  return time;
}

const EPOCH = /^-?\d+(?:\.\d+)?$/;
const ISO_FORMAT =
  /^(?:strict_)?(?:date_optional_time(?:_nanos)?|date(?:_time(?:_no_millis)?|_hour\w*)?|year\w*)$|^(?:dateOptionalTime|iso8601)$/;

function readAnchor(text: string, options: DateOptions, isNumber: boolean): number | undefined {
  if (options.format === undefined) {
    return EPOCH.test(text) ? readUnformattedNumber(text, options, isNumber) : readIso(text, options);
  }
  // Kibana's, on every search.
  if (options.format === "strict_date_optional_time") return readIso(text, options);
  for (const format of options.format.split("||")) {
    let time: number | undefined;
    if (format === "epoch_millis" || format === "epoch_second") {
      if (EPOCH.test(text)) time = readEpoch(Number(text), format === "epoch_second", options);
    } else if (ISO_FORMAT.test(format)) {
      time = readIso(text, options);
    } else if (isPlainPattern(format)) {
      time = readPattern(text, format, options);
    } else {
      return undefined;
    }
    if (time !== undefined) return time;
  }
  return undefined;
}

const readEpoch = (epoch: number, inSeconds: boolean, { roundUp }: DateOptions): number =>
  inSeconds ? epoch * SECOND + (roundUp ? SECOND - 1 : 0) : epoch;

/** Only the mapping says whether 1700000000 is seconds, or 20200101 a day. */
function readUnformattedNumber(text: string, options: DateOptions, isNumber: boolean): number | undefined {
  const number = Number(text);
  if (/^\d{4}$/.test(text)) {
    return isNumber && options.prefer === "earliest" ? number : readIso(text, options);
  }
  if (/^(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:(?:\d\d){0,2}|\d{8,})$/.test(text)) {
    return options.prefer === "earliest" && number < 1e11 ? number : undefined;
  }
  if (Math.abs(number) >= 1e11) return number;
  const readings = [number, readEpoch(number, true, options)];
  return options.prefer === "earliest" ? Math.min(...readings) : Math.max(...readings);
}

const ISO_UTC = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{3})?Z$/;
const ISO =
  /^(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?(?:T(?:(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:[.,](\d{1,9}))?)?)?(Z|[+-]\d\d(?::?\d\d)?)?)?)?$/;

function readIso(text: string, { zone, roundUp }: DateOptions): number | undefined {
  if (ISO_UTC.test(text)) {
    const time = Date.parse(text);
    return Number.isNaN(time) ? undefined : time + (roundUp && !text.includes(".") ? SECOND - 1 : 0);
  }
  const match = ISO.exec(text);
  if (!match || !zone) return undefined;
  const [, year, month = "1", day = "1", hour, minute, second, fraction, offset] = match;
  const part = (given: string | undefined, last: number, width = 2): string =>
    (given ?? String(roundUp ? last : 0)).padStart(width, "0");
  const time = `${part(hour, 23)}:${part(minute, 59)}:${part(second, 59)}.${part(fraction?.padEnd(3, "0"), 999, 3)}`;
  const date = DateTime.fromISO(`${year}-${part(month, 1)}-${part(day, 1)}T${time}${offset ?? ""}`, { zone });
  return date.isValid ? date.toMillis() : undefined;
}

/** The letters that mean the same to Java and to Luxon. */
const isPlainPattern = (format: string): boolean =>
  format.length <= 40 && /^(?:yyyy|uuuu|MM(?!M)|dd|HH|mm|ss|SSS|'[TZ]'|[-/:., ])+$/.test(format);

function readPattern(text: string, format: string, { zone, roundUp }: DateOptions): number | undefined {
  if (!zone || !/yyyy|uuuu/.test(format)) return undefined;
  const date = DateTime.fromFormat(text, format.replace("uuuu", "yyyy"), { zone });
  if (!date.isValid) return undefined;
  if (!roundUp || format.includes("SSS")) return date.toMillis();
  const open = format.includes("ss")
    ? "second"
    : format.includes("mm")
      ? "minute"
      : format.includes("HH")
        ? "hour"
        : "day";
  return date.endOf(open).toMillis();
}
