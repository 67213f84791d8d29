import { printable } from "../../explain/printable.ts";
import { DAY, formatCount, HOUR, MINUTE, SECOND } from "../../search/units.ts";

const UNITS = [
  [DAY, "d"],
  [HOUR, "h"],
  [MINUTE, "min"],
  [SECOND, "s"],
] as const;

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${formatCount(count)} ${count === 1 ? one : many}`;

export const searchesOf = (count: number): string => counted(count, "search", "searches");

export function describeSpan(ms: number): string {
  const [size, unit] = UNITS.find(([size]) => ms >= size) ?? [1, "ms"];
  const amount = ms / size;
  return `${Number(amount.toFixed(size > 1 && amount < 10 ? 1 : 0))} ${unit}`;
}

export function describeBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const amount = bytes / 1024 ** power;
  return `${Number(amount.toFixed(power > 0 && amount < 10 ? 1 : 0))} ${["B", "KB", "MB", "GB", "TB"][power]}`;
}

/** A time of today needs no date. */
export function describeTime(at: number): string {
  const date = new Date(at);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString() : date.toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

export function describeNames(names: readonly string[], most = 5): string {
  const more = names.length > most ? ` and ${formatCount(names.length - most)} more` : "";
  return printable(names.slice(0, most).join(", ")) + more;
}

export const unique = <Item>(items: Item[]): Item[] => [...new Set(items)];
