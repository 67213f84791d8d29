import { asString, type JsonObject } from "./json.ts";
import type { Search } from "./search.ts";
import { isJoin, type Language, LONGEST_STATEMENT, tokensOf } from "./statements-tokens.ts";
import { splitTargets } from "./targets.ts";

/** The index expressions that a statement reads. Undefined where they cannot be told. */
type Source = string[] | undefined;

/** A statement of ES|QL or SQL names its own indices. It has no targets where it reads none, or they cannot be told. */
export function statementOf(kind: Language, sent: Omit<Search, "kind">): Search {
  // The engine refuses `q` here, so it must stay in the URL.
  const params = new Map([...sent.params].filter(([name]) => name !== "q"));
  return { ...sent, kind, params, targets: kind === "eql" ? sent.targets : (sourceOf(kind, sent.body) ?? []) };
}

/** With no targets, other searches read every index. */
export const lacksSource = ({ kind, targets }: Search): boolean =>
  (kind === "esql" || kind === "sql") && targets.length === 0;

export const readsNoIndex = (search: Search): boolean =>
  lacksSource(search) && sourceOf(search.kind, search.body) !== undefined;

function sourceOf(kind: Search["kind"], { query, cursor, catalog }: JsonObject): Source {
  // A cursor holds the filter of its first page.
  if (kind === "sql" && asString(cursor)?.trim()) return [];
  if (typeof query !== "string" || query.length > LONGEST_STATEMENT) return undefined;
  return kind === "sql" ? sourceOfSql(tokensOf(query, kind), asString(catalog)) : sourceOfEsql(tokensOf(query, "esql"));
}

/** The engine does not apply the filter to the index of a `LOOKUP JOIN`. */
export function joins({ kind, body: { query } }: Search): boolean {
  if (kind !== "esql" || typeof query !== "string" || !/join/i.test(query)) return false;
  let previous = "";
  for (const token of tokensOf(query.slice(0, LONGEST_STATEMENT), kind)) {
    if (isJoin(previous, token)) return true;
    previous = token;
  }
  return false;
}

const next = (tokens: Iterator<string>): string => tokens.next().value ?? "";

function sourceOfEsql(tokens: Iterator<string>): Source {
  let command = next(tokens);
  while (/^set$/i.test(command)) {
    while (command !== ";" && command !== "") command = next(tokens);
    command = next(tokens);
  }
  if (/^(?:row|show)$/i.test(command)) return [];
  if (!/^(?:from|ts)$/i.test(command)) return undefined;
  const names: string[] = [];
  for (;;) {
    const { name, after } = readName(next(tokens), tokens);
    if (name === undefined) return undefined;
    names.push(name);
    if (after === ",") continue;
    return /^(?:metadata|[|[]|)$/i.test(after) && !hasSubquery(tokens) ? nonEmpty(targetsIn(names)) : undefined;
  }
}

/** As in `WHERE h IN (FROM logs)`, which reads indices of its own. */
function hasSubquery(tokens: Iterator<string>): boolean {
  for (let [previous, token] = ["", next(tokens)]; token !== ""; [previous, token] = [token, next(tokens)]) {
    // A column may be named `ts`. An operator or a sign follows that, and a name follows the command.
    if (previous !== "(" || !/^(?:from|ts)$/i.test(token)) continue;
    token = next(tokens);
    if (/^["*\w.@]/.test(token) && !/^(?:is|in|not|like|rlike|and|or)$/i.test(token)) return true;
  }
  return false;
}

/** Elasticsearch's SQL has no joins, so however its subqueries nest, one table is read. */
function sourceOfSql(tokens: Iterator<string>, catalog: string | undefined): Source {
  let token = next(tokens);
  if (/^(?:show|describe|desc|sys|explain|debug)$/i.test(token)) return [];
  if (!/^(?:select|\()$/i.test(token)) return undefined;
  // For each open bracket, whether it holds a SELECT: `EXTRACT(YEAR FROM born)` names no table.
  const selects = [false];
  for (; token !== ""; token = next(tokens)) {
    if (token === "(") selects.push(false);
    else if (token === ")" && selects.length > 1) selects.pop();
    else if (/^select$/i.test(token)) selects[selects.length - 1] = true;
    else if (/^from$/i.test(token) && selects.at(-1)) {
      const first = next(tokens);
      if (first !== "(") return readTable(first, tokens, catalog);
      selects.push(false);
    }
  }
  return [];
}

function readTable(first: string, tokens: Iterator<string>, catalog: string | undefined): Source {
  const { name, after } = readName(/^frozen$/i.test(first) ? next(tokens) : first, tokens);
  if (name === undefined || !/^(?:[\w")]|$)/.test(after)) return undefined;
  const targets = targetsIn([name]);
  return nonEmpty(catalog && !name.includes(":") ? targets.map((target) => `${catalog}:${target}`) : targets);
}

/** As in `remote:"logs"` or `logs::failures`. A parameter or a subquery is no name. */
function readName(first: string, tokens: Iterator<string>): { name?: string; after: string } {
  let name = "";
  for (let part = first; /^[^?(|,:=[\]']/.test(part); ) {
    name += unquoted(part);
    part = next(tokens);
    if (part !== ":") return { name, after: part };
    for (; part === ":"; part = next(tokens)) name += ":";
  }
  return { after: "" };
}

function unquoted(token: string): string {
  if (token.startsWith('"""')) return token.slice(3, -3);
  return /^["`]/.test(token) ? token.slice(1, -1) : token;
}

/** Quotes may hold a whole list. The names are copied, as a slice in a cache would keep its statement alive. */
const targetsIn = (names: string[]): string[] =>
  splitTargets(Buffer.from(names.join()).toString())
    .map((target) => target.trim())
    .filter(Boolean);

const nonEmpty = (targets: string[]): Source => (targets.length > 0 ? targets : undefined);
