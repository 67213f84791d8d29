import { createHash } from "node:crypto";
import type { Probe } from "../../measure/probe.ts";
import { asString, isObject, type Json, type JsonObject } from "../../search/json.ts";
import { toNumber } from "../../search/numbers.ts";
import { DAY, SECOND } from "../../search/units.ts";

/** The ends of a `range` clause or of `hard_bounds`, where they are instants. */
interface Window {
  from: number | undefined;
  to: number | undefined;
  /** One with only a start reaches to the time of asking. */
  length: number;
}

export interface ProbeKey {
  /** Equal for probes of one identity that differ in their windows alone. */
  hash: string;
  windows: Window[];
}

const LOWER = new Set(["gt", "gte", "from", "min"]);
const UPPER = new Set(["lt", "lte", "to", "max"]);
const ISO_INSTANT = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(Z|[+-]\d\d:?\d\d)?$/;
const YEAR_2001 = 1e12;
const MOST_GROWTH = 1.05;

export function keyOf(identity: string, { targets, params, body }: Probe, now: number): ProbeKey {
  const windows: Window[] = [];

  function blank(bounds: Json | undefined): Json | undefined {
    if (!isObject(bounds)) return bounds;
    const blanked: JsonObject = { ...bounds };
    let from: number | undefined;
    let to: number | undefined;
    for (const [name, value] of Object.entries(bounds)) {
      if (!LOWER.has(name) && !UPPER.has(name)) continue;
      const instant = readInstant(value, asString(bounds.format) ?? "", now);
      if (!instant) continue;
      if ((LOWER.has(name) ? from : to) !== undefined) return bounds;
      if (LOWER.has(name)) from = instant.time;
      else to = instant.time;
      blanked[name] = [instant.notation];
    }
    if (from === undefined && to === undefined) return bounds;
    windows.push({ from, to, length: Math.max(0, (to ?? now) - (from ?? -Infinity)) });
    return blanked;
  }

  const text = JSON.stringify([identity, targets, params, body], (name, value: Json) => {
    if (name === "hard_bounds") return blank(value);
    if (name !== "range" || !isObject(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([field, bounds]) => [field, blank(bounds)]));
  });
  return { hash: createHash("sha256").update(text).digest("base64"), windows };
}

function readInstant(
  value: Json | undefined,
  format: string,
  now: number,
): { time: number; notation: string } | undefined {
  const [iso, zone] = ISO_INSTANT.exec(asString(value) ?? "") ?? [];
  if (iso) {
    const time = Date.parse(zone ? iso : `${iso}Z`);
    return Number.isNaN(time) ? undefined : { time, notation: zone ? "zoned" : "local" };
  }
  const number = toNumber(value);
  if (number === undefined) return undefined;
  const time = /epoch_(?:second|millis)/.exec(format)?.[0] === "epoch_second" ? number * SECOND : number;
  // Any other number is more likely a size, an id or a year, and those do not slide.
  return time >= YEAR_2001 && time <= now + 366 * DAY ? { time, notation: "epoch" } : undefined;
}

/** How far the farthest instant has moved. `Infinity` where what held for `before` says too little of `after`. */
export function distance(before: readonly Window[], after: readonly Window[]): number {
  return after.reduce((farthest, { from = 0, to = 0, length }, position) => {
    const old = before[position];
    if (!old || length > old.length * MOST_GROWTH) return Infinity;
    const move = Math.max(Math.abs(from - (old.from ?? 0)), Math.abs(to - (old.to ?? 0)));
    return move > old.length ? Infinity : Math.max(farthest, move);
  }, 0);
}
