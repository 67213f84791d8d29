export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const TIME_UNITS = { d: DAY, h: HOUR, m: MINUTE, s: SECOND, ms: 1, micros: 1e-3, nanos: 1e-6 };
const BYTE_UNITS = { tb: 2 ** 40, gb: 2 ** 30, mb: 2 ** 20, kb: 2 ** 10, b: 1 };

/** The engines' time value: any case, except that a capital M is never minutes. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit] = /^([+-]?\d{1,19})\s*(d|h|m|s|ms|micros|nanos)$/i.exec(text.trim()) ?? [];
  if (amount === undefined || unit === undefined || unit === "M") return undefined;
  return Number(amount) * TIME_UNITS[unit.toLowerCase() as keyof typeof TIME_UNITS];
}

export function parseBytes(text: string): number | undefined {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)\s*([tgmk]?b)$/i.exec(text.trim()) ?? [];
  if (amount === undefined || unit === undefined) return undefined;
  return Math.floor(Number(amount) * BYTE_UNITS[unit.toLowerCase() as keyof typeof BYTE_UNITS]);
}

function roundedDown(value: number, units: Record<string, number>, enough: number): string | undefined {
  const found = Object.entries(units).find(([, size]) => value / size >= enough || value % size === 0);
  return found && `${Math.floor(value / found[1])}${found[0]}`;
}

export const formatDuration = (ms: number): string => roundedDown(ms, TIME_UNITS, 3) ?? "0ms";

export const formatBytes = (bytes: number): string =>
  bytes === Infinity ? "unbounded" : bytes === 0 ? "0b" : (roundedDown(bytes, BYTE_UNITS, 10) ?? "0b");

/** Digits only, where `String` would switch to an exponent. */
export const formatInteger = (count: number): string =>
  count === Infinity ? "unbounded" : count < 1e21 ? String(count) : BigInt(count).toString();

export const formatCount = (count: number): string => formatInteger(count).replace(/\B(?=(\d{3})+$)/g, ",");

/** JSON has no infinity. */
export const jsonCount = (count: number): number | "unbounded" => (count === Infinity ? "unbounded" : count);
