import { readDate } from "../../../search/dates.ts";
import { asObject, asString, isNumberLiteral, type Json, type JsonObject } from "../../../search/json.ts";
import { toInteger, toNumber, toSize } from "../../../search/numbers.ts";
import { EVERYTHING, NOTHING, type Span } from "../../../search/spans.ts";
import { parseDuration, SECOND } from "../../../search/units.ts";
import { readZone } from "../../../search/zones.ts";
import { type Interval, readDateInterval, readNumberInterval } from "../intervals.ts";
import { type Reader, type Surroundings, sourceOf } from "../reader.ts";
import { type Histogram, type Shape, sized } from "../shapes.ts";

/** The engine will refuse the search for its interval, and its own error says why. */
const REFUSED: Shape = { kind: "fixed", count: 0, showsEmpty: false };

type ReadBound = (value: Json, prefer: "earliest" | "latest") => number | undefined;

/** An end that is left out is taken from `absent`. One that cannot be read could be anywhere. */
function readBounds(bounds: Json | undefined, absent: Span, read: ReadBound): Span {
  if (bounds === undefined) return absent;
  const [min, max] = Array.isArray(bounds) ? bounds : [asObject(bounds).min, asObject(bounds).max];
  return {
    min: min === undefined || min === null ? absent.min : (read(min, "earliest") ?? -Infinity),
    max: max === undefined || max === null ? absent.max : (read(max, "latest") ?? Infinity),
  };
}

const shifted = ({ min, max }: Span, offset: number): Span => ({ min: min + offset, max: max + offset });

function readHistogram(
  params: JsonObject,
  { scope, mentionsNow }: Surroundings,
  interval: Interval,
  own: Pick<Histogram, "isDate" | "zone" | "offset" | "hardBounds" | "extendedBounds" | "hasUnreadBounds">,
): Histogram {
  const field = params.script === undefined ? asString(params.field) : undefined;
  const { span, width } = field === undefined ? { span: EVERYTHING, width: Infinity } : scope(field, own.isDate);
  const minDocCount = toInteger(params.min_doc_count) ?? 0;
  return {
    kind: "histogram",
    interval,
    isDate: own.isDate,
    zone: own.zone,
    offset: own.offset,
    source: sourceOf(params),
    span,
    width,
    // Buckets that follow a zone's clocks are counted as if they could start anywhere, so the search need not be read.
    isMoving: (own.isDate && !own.zone?.isUniversal) || mentionsNow(),
    hardBounds: own.hardBounds,
    hasHardBounds: params.hard_bounds !== undefined,
    extendedBounds: minDocCount === 0 ? own.extendedBounds : NOTHING,
    hasUnreadBounds: minDocCount === 0 && own.hasUnreadBounds,
    minDocCount,
  };
}

export const dateHistogram: Reader = {
  read(params, surroundings) {
    const interval = readDateInterval(params);
    if (!interval) return REFUSED;
    const zone = readZone(params.time_zone);
    const offset = toNumber(params.offset) ?? parseDuration(asString(params.offset) ?? "") ?? 0;
    const format = asString(params.format);
    const read: ReadBound = (value, prefer) =>
      isNumberLiteral(value) ? toNumber(value) : readDate(value, { now: surroundings.now, zone, format, prefer });
    let hasUnreadBounds = false;
    const readExtension: ReadBound = (value, prefer) => {
      const time = read(value, prefer);
      // Digits with no format are milliseconds, seconds or a date, as the mapping says.
      const isDigits = format === undefined && typeof value === "string" && /^-?\d+$/.test(value);
      hasUnreadBounds ||= time === undefined || isDigits;
      return isDigits && time !== undefined && prefer === "latest" ? Math.max(time, Number(value) * SECOND) : time;
    };
    const extendedBounds = shifted(readBounds(params.extended_bounds, NOTHING, readExtension), offset);
    return readHistogram(params, surroundings, interval, {
      isDate: true,
      zone,
      offset,
      hardBounds: readBounds(params.hard_bounds, EVERYTHING, read),
      extendedBounds,
      hasUnreadBounds,
    });
  },
};

export const histogram: Reader = {
  read(params, surroundings) {
    const interval = readNumberInterval(params);
    if (!interval) return REFUSED;
    const offset = toNumber(params.offset) ?? 0;
    return readHistogram(params, surroundings, interval, {
      isDate: false,
      zone: undefined,
      offset,
      hardBounds: shifted(readBounds(params.hard_bounds, EVERYTHING, toNumber), offset),
      extendedBounds: readBounds(params.extended_bounds, NOTHING, toNumber),
      hasUnreadBounds: false,
    });
  },
};

export const autoDateHistogram: Reader = {
  read: (params) =>
    sized({
      sizeKey: "buckets",
      size: toSize(params.buckets) ?? 10,
      droppedCandidates: "merged",
      minDocCount: 0,
      sources: [sourceOf(params)],
    }),
};

export const variableWidthHistogram: Reader = {
  read: (params) =>
    sized({
      sizeKey: "buckets",
      size: toSize(params.buckets) ?? 10,
      shardSize: toSize(params.shard_size),
      shardFactor: 50,
      droppedCandidates: "kept",
    }),
};
