import { type JsonObject, stringify } from "./json.ts";
import { type Clause, clausesOf } from "./statements-clauses.ts";
import type { Language } from "./statements-tokens.ts";

/** How to tell the time in a statement's text. */
export interface TimeInText {
  isField(name: string): boolean;
  mention: RegExp;
  /** What makes a bound of a condition on any field. */
  value?: RegExp;
}

/** With no field before it, a date in a query string is held against every field. */
export const DATE_IN_TEXT = /\b\d{4}-\d\d\b|[[{>=] ?(?:now\b|\d{10})/;

const QUERY_STRING = /\b(?:qstr|kql|query|multi_match) ?\(/i;

/**
 * Whether a condition may keep old documents out. Any that reads the time does, under whatever name, unless it is
 * plainly `time < x` or `time IS NOT NULL`.
 */
export function mayStatementBound({ query, params }: JsonObject, language: Language, time: TimeInText): boolean {
  if (typeof query !== "string") return true;
  // A huge statement counts as one condition, with parameters.
  const clauses = clausesOf(query, language) ?? [{ isCondition: true, tokens: [query, "?"] }];
  // A parameter may be a value, a name or a query string, so each stands for all of them.
  const given = textOf([stringify(params ?? null)]);
  const derived = derivedNames(clauses, time, time.mention.test(given));
  const readsTime = (text: string): boolean => mentions(text, time, derived) || time.value?.test(text) === true;
  const [isTimeGiven, isDateGiven] = [readsTime(given), DATE_IN_TEXT.test(given)];
  return clauses.some(({ isCondition, tokens }) => {
    if (!isCondition || keepsOldest(tokens, time, derived)) return false;
    const [text, hasParameter] = [textOf(tokens), tokens.includes("?")];
    if (readsTime(text) || (hasParameter && isTimeGiven)) return true;
    return QUERY_STRING.test(text) && (DATE_IN_TEXT.test(text) || (hasParameter && isDateGiven));
  });
}

/** Without quotes, and with the parts of a dotted name together. */
const textOf = (tokens: string[]): string =>
  tokens
    .join(" ")
    .replace(/["`\\]+/g, "")
    .replace(/ ?\. ?/g, ".");

const namesIn = (text: string): string[] => text.match(/[\p{L}\p{N}\p{So}_@.]+/gu) ?? [];

/** SQL may put a table's alias before a name. */
const mentions = (text: string, { mention }: TimeInText, derived: Set<string>): boolean =>
  mention.test(text) ||
  (derived.size > 0 &&
    namesIn(text).some((name) => derived.has(name) || derived.has(name.slice(name.indexOf(".") + 1))));

/** As in `age = NOW() - time`, `time AS t`, or the pattern of a `DISSECT`. */
function derivedNames(clauses: Clause[], time: TimeInText, isTimeGiven: boolean): Set<string> {
  const derived = new Set<string>();
  const definitions = clauses.filter(({ isCondition, tokens }) => !isCondition && tokens.length > 1);
  // A pipe defines names from left to right, and nested SELECTs from right to left.
  for (const { tokens } of [...definitions, ...definitions.toReversed()]) {
    if (!mentions(textOf(tokens), time, derived) && !(isTimeGiven && tokens.includes("?"))) continue;
    const equals = tokens.indexOf("=");
    const defined = [tokens[equals - 1] ?? "", tokens.at(-1) ?? ""];
    for (const name of namesIn(textOf(defined))) if (!/^\d+$/.test(name)) derived.add(name);
  }
  return derived;
}

function keepsOldest([first = "", operator = "", ...rest]: string[], time: TimeInText, derived: Set<string>): boolean {
  const [name, operand] = [textOf([first]), textOf(rest)];
  if (!time.isField(name) || time.value?.test(name)) return false;
  if (/^is$/i.test(operator)) return /^not null$/i.test(operand);
  return /^<=?$/.test(operator) && !mentions(operand, time, derived) && !/\bor\b/i.test(operand);
}
