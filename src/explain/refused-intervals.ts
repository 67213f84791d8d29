// The proxy forwards a search with a wrong interval, and the engine's own error answers it. `explain` sends nothing,
// so it has to say so itself. test/engines/explain.test.ts holds each claim and each spelling against real engines.
import { readDateInterval, readNumberInterval } from "../estimate/tree/intervals.ts";
import { type Aggregation, describePath, lineage, type Tree } from "../estimate/tree/tree.ts";
import type { Engine } from "../search/engine.ts";
import { asList, asObject, asString, type Json, type JsonObject, stringify } from "../search/json.ts";
import { toNumber } from "../search/numbers.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../search/units.ts";

const KEYS = ["fixed_interval", "calendar_interval", "interval"] as const;
type Key = (typeof KEYS)[number];

const TAKES: Record<Key, string> = {
  fixed_interval: "a whole number above zero with ms, s, m, h or d",
  calendar_interval: "only 1s, 1m, 1h, 1d, 1w, 1M, 1q or 1y",
  interval: "a whole number above zero with ms, s, m, h or d, or one of 1w, 1M, 1q and 1y",
};

/** A capital M is a month, so that unit is tried before minutes. */
const UNITS = [
  { unit: "y", width: 365 * DAY, spelled: /^(?:y|yrs?|years?)$/i },
  { unit: "q", width: 90 * DAY, spelled: /^(?:q|quarters?)$/i },
  { unit: "M", width: 30 * DAY, spelled: /^(?:M|[Mm]o(?:n|nths?)?)$/ },
  { unit: "w", width: 7 * DAY, spelled: /^(?:w|wks?|weeks?)$/i },
  { unit: "d", width: DAY, spelled: /^(?:d|days?)$/i },
  { unit: "h", width: HOUR, spelled: /^(?:h|hrs?|hours?)$/i },
  { unit: "m", width: MINUTE, spelled: /^(?:m|mins?|minutes?)$/i },
  { unit: "s", width: SECOND, spelled: /^(?:s|secs?|seconds?)$/i },
  { unit: "ms", width: 1, spelled: /^(?:ms|millis|milliseconds?|)$/i },
];

/** Gives one warning for each histogram, or source of a `composite`, whose interval the engine will refuse. */
export function refusedIntervals({ all }: Tree, engine: Engine): string[] {
  return all.flatMap((node) =>
    [node, ...sourcesOf(node)].flatMap((part) => {
      const mistake = mistakeIn(part.type, part.params, part !== node, engine);
      if (!mistake) return [];
      const path = [...lineage(node), ...(part === node ? [] : [part])].map(({ name }) => ({ name }));
      return `${mistake.by ?? "The engine"} will refuse ${describePath(path)}: ${mistake.cause}. Write ${mistake.fix}.`;
    }),
  );
}

function sourcesOf({ type, params }: Aggregation): Pick<Aggregation, "name" | "type" | "params">[] {
  if (type !== "composite") return [];
  return asList(params.sources)
    .flatMap((source) => Object.entries(asObject(source)))
    .flatMap(([name, source]) =>
      Object.entries(asObject(source)).map(([type, params]) => ({ name, type, params: asObject(params) })),
    );
}

interface Mistake {
  cause: string;
  fix: string;
  by?: string;
}

function mistakeIn(type: string, params: JsonObject, isSource: boolean, engine: Engine): Mistake | undefined {
  if (type === "date_histogram") return inDateHistogram(params, engine);
  // The engines take a composite's histogram without an interval, and answer with one bucket.
  const isSpared = isSource && !KEYS.some((key) => key in params);
  return type === "histogram" && !isSpared ? inHistogram(params) : undefined;
}

function inHistogram(params: JsonObject): Mistake | undefined {
  const key = KEYS.find((name) => name in params);
  if (key === "interval" && readNumberInterval(params)) return undefined;
  const fix = `"interval": ${Math.abs(toNumber(params[key ?? "interval"]) ?? 0) || 10}`;
  if (!key) return { cause: "it has no interval", fix };
  return {
    cause: key === "interval" ? "interval takes a number above zero" : `only a date_histogram takes ${key}`,
    fix,
  };
}

function inDateHistogram(params: JsonObject, { name, major }: Engine): Mistake | undefined {
  const [key, other] = KEYS.filter((key) => key in params);
  if (!key) return { cause: "it has no interval", fix: ANY_SPELLING };
  const value = params[key] ?? null;
  const fix = spellingOf(key, value);
  if (other) return { cause: `it has both ${key} and ${other}`, fix: `only ${fix}` };
  const dropped = { cause: "date_histogram has no interval key since Elasticsearch 8", fix };
  if (key === "interval" && name === "elasticsearch" && major >= 8) return dropped;
  const lacksUnit = typeof value === "string" && toNumber(value) !== undefined && !/[a-z]$/i.test(value);
  if (lacksUnit || !readDateInterval(params)) return { cause: `${key} takes ${TAKES[key]}`, fix };
  return key === "interval" && name === "unknown" ? { ...dropped, by: "A newer Elasticsearch" } : undefined;
}

const ANY_SPELLING = '"fixed_interval": "1h"';

/** Reads what its author meant, as in `1min`, `2 weeks` or `hour`. A number alone is milliseconds. */
function lengthOf(value: Json) {
  const text = asString(value) ?? stringify(value);
  const [, amount, name] = /^-?(\d{1,12}(?:\.\d{1,6})?)? ?([a-z]*)$/i.exec(text) ?? [];
  const unit = text && name !== undefined ? UNITS.find(({ spelled }) => spelled.test(name)) : undefined;
  return unit && { ...unit, amount: Number(amount ?? 1) };
}

function spellingOf(key: Key, value: Json): string {
  const { amount = 0, unit, width = 0 } = lengthOf(value) ?? {};
  const followsCalendar = width > DAY || (key !== "fixed_interval" && width >= SECOND);
  if (amount === 1 && followsCalendar) return `"calendar_interval": "1${unit}"`;
  const length = Math.round(amount * width);
  const fixed = UNITS.find((shorter) => length > 0 && shorter.width <= DAY && length % shorter.width === 0);
  return fixed ? `"fixed_interval": "${length / fixed.width}${fixed.unit}"` : ANY_SPELLING;
}
