import { DateTime } from "luxon";
import { z } from "zod";
import { parseEngine } from "../search/engine.ts";
import { TIERS } from "../search/policy.ts";
import { parseBytes, parseDuration } from "../search/units.ts";

// No message here quotes its input, which may be a secret.

const wholeNumber = (min: number, max: number, error: string) => z.int({ error }).min(min, error).max(max, error);

function measured(parse: (text: string) => number | undefined, error: string, least = 1) {
  return z
    .string({ error })
    .refine((text) => (parse(text) ?? -1) >= least, error)
    .transform((text) => parse(text) ?? 0);
}

export const text = z.string({ error: "must be text; put a number in quotes" }).min(1, "must not be empty");
export const flag = z.boolean({ error: "must be true or false" });
export const port = wholeNumber(0, 65_535, "must be a port, from 0 to 65535");
export const count = wholeNumber(1, 2 ** 31 - 1, "must be a whole number from 1 to 2147483647");
export const duration = measured(parseDuration, "must be a duration, such as 500ms, 5s or 10d");

/** Node runs a timer of over 2³¹ ms, which is 24.8 days, at once. */
const fitsTimer = (ms: number): boolean => ms < 2 ** 31;
const TOO_LONG = "must be 24d or less, as no timer can wait longer";
export const wait = duration.refine(fitsTimer, TOO_LONG);

export const bytes = measured(parseBytes, "must be a size, such as 512mb or 2gb");

const DURATION_OR_ZERO = "must be 0 or a duration, such as 500ms or 5s";
export const waitOrZero = z
  .union([z.literal(0), measured(parseDuration, DURATION_OR_ZERO, 0)], DURATION_OR_ZERO)
  .refine(fitsTimer, TOO_LONG);
export const flagOrAuto = z.union([z.literal("auto"), flag], "must be true or false, or auto");
export const countOrAuto = z.union([z.literal("auto"), count], "must be auto or a whole number from 1 to 2147483647");
export const bytesOrAuto = z.union([z.literal("auto"), bytes], "must be auto or a size, such as 512mb or 2gb");

// YAML reads 123456789012 and 1234567890e3 as numbers, and their digits cannot be had back.
const FINGERPRINT = "must be 12 of the characters 0-9 and a-f, in quotes";
export const fingerprint = z.string({ error: FINGERPRINT }).regex(/^[0-9a-f]{12}$/, FINGERPRINT);

function parseInstant(text: string): number | undefined {
  const time = DateTime.fromISO(text, { zone: "utc" });
  // Luxon also takes a time alone, as one of today.
  return time.isValid && /^\d{4}-\d\d-\d\d/.test(text) ? time.toMillis() : undefined;
}

export const instant = measured(
  parseInstant,
  "must be a date or a time, such as 2030-01-31 or 2030-01-31T18:00:00Z",
  0,
);

export const tier = z.enum(TIERS);

export const list = <Item extends z.ZodType>(item: Item) => z.array(item, "must be a list, as in [a, b]");
export const filledList = <Item extends z.ZodType>(item: Item) => list(item).min(1, "must not be empty");

export const indexPattern = text.regex(
  /^[^-,:<\s][^,:<\s]*$/,
  "must be one index name or * pattern, with no cluster, exclusion or date math",
);

export const engine = text
  .toLowerCase()
  .refine(
    (name) => name === "auto" || parseEngine(name) !== undefined,
    "must be auto, or a name and version such as elasticsearch@8.19 or opensearch@2.19",
  );

export const upstreamUrl = text.superRefine((given, context) => {
  const url = URL.canParse(given) ? new URL(given) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) context.addIssue("must be a URL such as http://localhost:9200");
  else if (url.username || url.password) context.addIssue("must not hold credentials; put them in upstream.auth");
  else if (url.search || url.hash) context.addIssue("must end after the host, port and path");
});

export const storeUrl = text.refine((given) => {
  const url = URL.canParse(given) ? new URL(given) : undefined;
  return (
    url && /^rediss?:$/.test(url.protocol) && url.hostname && /^\/?\d*$/.test(url.pathname) && !url.search && !url.hash
  );
}, "must be a URL such as redis://:password@valkey:6379, with the password's special characters percent-encoded");
