import { LRUCache } from "lru-cache";
import { FixedOffsetZone, IANAZone, type Zone } from "luxon";
import type { Json } from "./json.ts";
import { DAY, HOUR } from "./units.ts";

export const UTC: Zone = FixedOffsetZone.utcInstance;

const OFFSET = /^(?:UTC|GMT|UT)?([+-])(\d{1,2})(?::?(\d{2}))?(?::?\d{2})?$/;
const knownZones = new LRUCache<string, { zone: Zone | undefined }>({ max: 1000 });

/** Undefined for a zone that the engine will refuse, or that only the engine knows. */
export function readZone(name: Json | undefined): Zone | undefined {
  if (name === undefined || name === null || name === "UTC" || name === "Z") return UTC;
  if (typeof name !== "string" || name.length > 64) return undefined;
  let known = knownZones.get(name);
  if (!known) {
    known = { zone: canonicalZone(name) };
    knownZones.set(name, known);
  }
  return known.zone;
}

/** Luxon keeps every name that it is given, so it gets only the canonical ones. */
function canonicalZone(name: string): Zone | undefined {
  const [, sign, hours, minutes = "0"] = OFFSET.exec(name) ?? [];
  if (sign) return FixedOffsetZone.instance(Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)));
  try {
    const { timeZone } = new Intl.DateTimeFormat("en", { timeZone: name }).resolvedOptions();
    return timeZone === "UTC" ? UTC : IANAZone.create(timeZone);
  } catch {
    return undefined;
  }
}

/** The most that one change of the clocks adds to a bucket, or takes from it. */
export const CLOCK_CHANGE = 2 * HOUR;

const WEEK = 7 * DAY;
const LONGEST_SCAN_WEEKS = 110;
const MOST_TRANSITIONS_A_YEAR = 4;
const knownTransitions = new LRUCache<string, number>({ max: 5000 });
let latest = { zone: UTC, first: 0, last: 0, count: 0 };

/** At most how often the zone's offset changes between two instants. */
export function transitions(zone: Zone | undefined, from: number, to: number): number {
  if (zone?.isUniversal) return 0;
  if (!Number.isFinite(to - from)) return Infinity;
  const [first, last] = [Math.floor(from / WEEK), Math.ceil(to / WEEK)];
  if (!zone || last - first > LONGEST_SCAN_WEEKS || Math.abs(from) > 1e14) {
    return Math.ceil((last - first + 1) / 52) * MOST_TRANSITIONS_A_YEAR;
  }
  // One search asks the same many times over.
  if (zone !== latest.zone || first !== latest.first || last !== latest.last) {
    latest = { zone, first, last, count: scanWeeks(zone, first, last) };
  }
  return latest.count;
}

function scanWeeks(zone: Zone, first: number, last: number): number {
  const key = `${zone.name} ${first} ${last}`;
  let count = knownTransitions.get(key);
  if (count === undefined) {
    const offsets = Array.from({ length: last - first + 1 }, (_, week) => zone.offset((first + week) * WEEK));
    count = offsets.filter((offset, week) => week > 0 && offset !== offsets[week - 1]).length;
    knownTransitions.set(key, count);
  }
  return count;
}
