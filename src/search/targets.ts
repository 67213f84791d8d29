/** `*` is the only wildcard. No regular expression, so no pattern can take more than linear time. */
export function globMatcher(pattern: string): (name: string) => boolean {
  const parts = pattern.split("*");
  if (parts.length === 1) return (name) => name === pattern;
  const [first = "", last = ""] = [parts.shift(), parts.pop()];
  return (name) => {
    const end = name.length - last.length;
    if (end < first.length || !name.startsWith(first) || !name.endsWith(last)) return false;
    let at = first.length;
    for (const part of parts) {
      const found = name.indexOf(part, at);
      at = found + part.length;
      if (found < 0 || at > end) return false;
    }
    return true;
  };
}

export function anyGlobMatcher(patterns: readonly string[]): (name: string) => boolean {
  const matchers = patterns.map(globMatcher);
  return (name) => matchers.some((matches) => matches(name));
}

export const isWildcard = (expression: string): boolean => expression.includes("*");

/** Whether some name matches both patterns. */
export function globsOverlap(a: string, b: string): boolean {
  if (!isWildcard(a)) return globMatcher(b)(a);
  if (!isWildcard(b)) return globMatcher(a)(b);
  const [headA, headB] = [a.slice(0, a.indexOf("*")), b.slice(0, b.indexOf("*"))];
  const [tailA, tailB] = [a.slice(a.lastIndexOf("*") + 1), b.slice(b.lastIndexOf("*") + 1)];
  return (headA.startsWith(headB) || headB.startsWith(headA)) && (tailA.endsWith(tailB) || tailB.endsWith(tailA));
}

export interface Target {
  /** The index part as a pattern: date math becomes `*`, and so does `_all`. */
  pattern: string;
  cluster: string | undefined;
  excluded: boolean;
  /** Date math names one of the indices that the pattern matches. */
  isDated: boolean;
}

export function readTargets(expressions: readonly string[]): Target[] {
  if (expressions.length === 0) return [{ pattern: "*", cluster: undefined, excluded: false, isDated: false }];
  return expressions.map((expression) => {
    const name = expression.includes("<") ? withoutDateMath(expression) : expression;
    // `logs::failures` selects a part of a local data stream.
    const [qualified = ""] = name.split("::", 1);
    const colon = qualified.indexOf(":");
    const index = qualified.slice(colon + 1);
    const pattern = index.replace(/^-/, "");
    return {
      pattern: pattern === "_all" ? "*" : pattern,
      cluster: colon < 0 ? undefined : qualified.slice(0, colon),
      excluded: name.startsWith("-") || index.startsWith("-"),
      isDated: name !== expression && expression.includes("{"),
    };
  });
}

function withoutDateMath(expression: string): string {
  const [open, close] = [expression.indexOf("{"), expression.lastIndexOf("}")];
  const name = open >= 0 && close > open ? `${expression.slice(0, open)}*${expression.slice(close + 1)}` : expression;
  return name.replace(/[<>]/g, "");
}

export const splitTargets = (list: string | undefined): string[] =>
  !list ? [] : list.includes(",") ? list.split(",").filter(Boolean) : [list];
