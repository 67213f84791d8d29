import { type Language, LONGEST_STATEMENT, tokensOf } from "./statements-tokens.ts";

export interface Clause {
  /** It chooses rows, as each operand of `WHERE a AND b` does. Any other clause may define a name. */
  isCondition: boolean;
  tokens: string[];
}

interface OpenClause extends Clause {
  depth: number;
}

/** `starts` opens a clause within any brackets, and `ends` only outside those of the clause itself. */
const PIPED = { starts: /^(?:where|\|)$/i, ends: /^(?:by|,)$/i };
const SQL = { starts: /^(?:where|having|select)$/i, ends: /^(?:from|group|order|by|limit|,)$/i };

/** Other requests wait while a statement is cut up, and each of its clauses takes room. */
const MOST_TOKENS = 20_000;

/** Cuts a statement at its keywords, pipes and commas, and its conditions at each `AND`. Undefined for a huge one. */
export function clausesOf(text: string, language: Language): Clause[] | undefined {
  if (text.length > LONGEST_STATEMENT) return undefined;
  const { starts, ends } = language === "sql" ? SQL : PIPED;
  const clauses: Clause[] = [];
  const outer: OpenClause[] = [];
  let clause: OpenClause = { isCondition: false, tokens: [], depth: 0 };
  let count = 0;
  for (const token of tokensOf(text, language)) {
    if (++count > MOST_TOKENS) return undefined;
    const isOutermost = outer.length === clause.depth;
    const isAnd: boolean = isOutermost && clause.isCondition && /^and$/i.test(token);
    if (isAnd || starts.test(token) || (isOutermost && ends.test(token))) {
      clause = { isCondition: isAnd || /^(?:where|having)$/i.test(token), tokens: [], depth: outer.length };
      continue;
    }
    if (token === ")" || token === "]") clause = outer.pop() ?? clause;
    if (clause.tokens.push(token) === 1) clauses.push(clause);
    if (token === "(" || token === "[") outer.push(clause);
  }
  return clauses;
}
