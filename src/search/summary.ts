import { LRUCache } from "lru-cache";
import { asList, asObject, asString, isObject, type Json } from "./json.ts";
import { aggregationsKey, isStatement, type Search } from "./search.ts";
import { tokensOf } from "./statements-tokens.ts";

// A summary says in words what a search does. It is made of types and field names alone, as a fingerprint is.

const [LONGEST, MOST_PARTS, DEEPEST] = [240, 5, 6];
const NAMES_ITS_FIELD = /^(?:terms?|match(?:_phrase(?:_prefix)?)?|range|wildcard|regexp|prefix|fuzzy)$/;
const COMMAND =
  /^(?:from|source|where|stats|eval|sort|limit|head|grok|dissect|enrich|join|select|group|order|sequence)$/i;
const LANGUAGES = { esql: "A piped", sql: "An SQL", eql: "An EQL" };

function aggregationsIn(holder: Json | undefined, depth: number): string {
  const definitions = Object.values(asObject(asObject(holder)[aggregationsKey(asObject(holder))]));
  const each = definitions.slice(0, depth < DEEPEST ? MOST_PARTS : 0).map((definition) => {
    const [type = "", params] = Object.entries(asObject(definition)).find(([key]) => !/^(?:agg|meta$)/.test(key)) ?? [];
    const source = asString(asObject(params).field) ?? (asObject(params).script && "a script");
    const [own, below] = [type.replaceAll("_", " "), aggregationsIn(definition, depth + 1)];
    return `${own}${source ? ` of ${source}` : ""}${below && ` > ${below}`}`;
  });
  return each.length > 1 && depth > 0 ? `(${each.join(", ")})` : each.join(", ");
}

function clausesIn(query: Json | undefined, found: Set<string>, depth: number): Set<string> {
  for (const clause of asList(query).slice(0, depth < DEEPEST ? MOST_PARTS : 0)) {
    const [type, params] = Object.entries(asObject(clause))[0] ?? [];
    if (type === "bool")
      for (const key of ["must", "filter", "should", "must_not"]) clausesIn(asObject(params)[key], found, depth + 1);
    else if (type && type !== "match_all" && isObject(params)) {
      const field = NAMES_ITS_FIELD.test(type) && Object.keys(params).find((key) => key !== "boost");
      found.add(`${type.replaceAll("_", " ")}${field ? ` on ${field}` : ""}`);
    }
  }
  return found;
}

function describe({ kind, body }: Search): string {
  if (isStatement(kind)) {
    const words = [...tokensOf(asString(body.query)?.slice(0, 2000) ?? "", kind)].filter((word) => COMMAND.test(word));
    return `${LANGUAGES[kind]} statement: ${[...new Set(words.map((word) => word.toUpperCase()))].join(", ")}`;
  }
  const what = aggregationsIn(body, 0) || (kind === "count" ? "a count" : "hits");
  const clauses = [...clausesIn(body.query, new Set(), 0)].slice(0, MOST_PARTS);
  return clauses.length > 0 ? `${what}, where ${clauses.join(" and ")}` : what;
}

const known = new LRUCache<string, string>({ max: 2000 });

/** It is the caller's own text. */
export function summaryOf(search: Search, fingerprint: string): string {
  const key = search.kind === "count" ? `count ${fingerprint}` : fingerprint;
  // The text is copied, as a slice would keep the whole body alive.
  const summary = known.get(key) ?? Buffer.from(describe(search).slice(0, LONGEST)).toString();
  if (!known.has(key)) known.set(key, summary);
  return summary;
}
