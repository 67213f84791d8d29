import { createScanner, type JSONScanner } from "jsonc-parser";
import { globMatcher } from "./targets.ts";

/** The steps of a pattern that are still to match. Patterns share their tails, so a set holds each only once. */
type Pattern = "matched" | { step: "**" | ((key: string) => boolean); rest: Pattern };

/** The engines' `filter_path`, at one place in a reply. */
export interface PathFilter {
  includes: Pattern[];
  excludes: Pattern[];
}

export function readPathFilter(list: string): PathFilter {
  const filter: PathFilter = { includes: [], excludes: [] };
  for (const given of list.split(",").map((part) => part.trim())) {
    const steps = given.replace(/^-/, "").split(/(?<!\\)\./);
    const pattern = steps.reduceRight<Pattern>(
      (rest, step) => ({ step: step === "**" ? step : globMatcher(step.replaceAll("\\.", ".")), rest }),
      "matched",
    );
    if (given !== "") filter[given.startsWith("-") ? "excludes" : "includes"].push(pattern);
  }
  return filter;
}

/** Whether everything here is kept, unless an exclusion removes it. */
export const includesAll = ({ includes }: PathFilter): boolean => includes.length === 0;

/** The filter for the value of `key`, or undefined where none of it is kept. */
export function filterBelow(filter: PathFilter, key: string): PathFilter | undefined {
  const [includes, excludes] = [advance(filter.includes, key), advance(filter.excludes, key)];
  if (excludes.includes("matched") || (includes.length === 0 && !includesAll(filter))) return undefined;
  return { includes: includes.includes("matched") ? [] : includes, excludes };
}

/** `**` stands for one key or more. */
function advance(patterns: Pattern[], key: string): Pattern[] {
  const next = new Set<Pattern>();
  for (const pattern of patterns) {
    if (pattern === "matched") continue;
    if (pattern.step === "**") next.add(pattern);
    if (pattern.step === "**" || pattern.step(key)) next.add(pattern.rest);
  }
  return [...next];
}

/** What the filter keeps of a JSON value, with every key and number spelled as it was. */
export function applyPathFilter(text: string, filter: PathFilter): string | undefined {
  const scanner = createScanner(text, true);
  scanner.scan();
  return filterValue(text, scanner, filter);
}

/** Starts on the value's first token, and ends on its last. */
function filterValue(text: string, scanner: JSONScanner, filter: PathFilter | undefined): string | undefined {
  const token = (): string => text.slice(scanner.getTokenOffset(), scanner.getPosition());
  const opening = token();
  const isWhole = filter !== undefined && includesAll(filter);
  if (opening !== "{" && opening !== "[") return isWhole ? opening : undefined;
  const closing = opening === "{" ? "}" : "]";
  const kept: string[] = [];
  let isEmpty = true;
  for (scanner.scan(); token() !== closing && token() !== ""; scanner.scan()) {
    if (token() === ",") continue;
    isEmpty = false;
    const label = opening === "{" ? `${token()}:` : "";
    const below = label ? filter && filterBelow(filter, scanner.getTokenValue()) : filter;
    if (label) {
      scanner.scan();
      scanner.scan();
    }
    const value = filterValue(text, scanner, below);
    if (value !== undefined) kept.push(label + value);
  }
  return kept.length > 0 || (isEmpty && isWhole) ? `${opening}${kept}${closing}` : undefined;
}
