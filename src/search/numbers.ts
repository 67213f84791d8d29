import type { Json } from "./json.ts";

export const MAX_INT = 2 ** 31 - 1;

const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?(?=[dDfF]?$)/;
const HEXADECIMAL = /^([+-]?)0x([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)[df]?$/i;

/** The engines read a number given as text with Java's `Double.parseDouble`. */
export function toNumber(value: Json | undefined): number | undefined {
  if (typeof value === "number") return value;
  if (typeof value !== "string") return undefined;
  const number = parseDouble(trimAsJava(value));
  // They refuse an infinite one, which would turn the estimate into NaN.
  return Number.isFinite(number) ? number : undefined;
}

function parseDouble(text: string): number | undefined {
  const decimal = DECIMAL.exec(text);
  if (decimal) return Number(decimal[0]);
  const [, sign, whole, fraction = "", exponent] = HEXADECIMAL.exec(text) ?? [];
  if (!whole && !fraction) return undefined;
  return Number.parseInt(`${sign}${whole}${fraction}`, 16) * 2 ** (Number(exponent) - 4 * fraction.length);
}

function trimAsJava(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 0x20) start++;
  while (end > start && text.charCodeAt(end - 1) <= 0x20) end--;
  return text.slice(start, end);
}

export function toInteger(value: Json | undefined): number | undefined {
  const number = toNumber(value);
  return number === undefined ? undefined : Math.trunc(number);
}

/** A size that the engine refuses reads as absent, so the caller gets the engine's own error. */
export function toSize(value: Json | undefined): number | undefined {
  const size = toInteger(value);
  return size !== undefined && size >= 1 && size <= MAX_INT ? size : undefined;
}

export const toBoolean = (value: Json | undefined): boolean | undefined =>
  value === true || value === "true" ? true : value === false || value === "false" ? false : undefined;

/** No parents have no children, however many each could have. */
export const times = (a: number, b: number): number => (a === 0 || b === 0 ? 0 : a * b);

/** The largest integer from `low` to `high` that passes `test`, which `low` is taken to pass. */
export function largestPassing(low: number, high: number, test: (value: number) => boolean): number {
  let [passing, failing] = [low, high + 1];
  while (failing - passing > 1) {
    const middle = Math.floor((passing + failing) / 2);
    if (test(middle)) passing = middle;
    else failing = middle;
  }
  return passing;
}
