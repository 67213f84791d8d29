import { isObject } from "../search/json.ts";
import { type KeyPath, type Mistake, schemasAt } from "./mistakes.ts";
import type { Environment } from "./settings.ts";

const REFERENCE = /\$(\$?)\{([A-Za-z_]\w*)\}/g;

/** Replaces `${NAME}` in values, after parsing, so that no variable can change the file's structure. */
export function expandVariables(input: unknown, env: Environment): { expanded: unknown; mistakes: Mistake[] } {
  const mistakes: Mistake[] = [];

  function expandText(text: string, path: KeyPath): string {
    return text.replace(REFERENCE, (reference, escaped: string, name: string) => {
      if (escaped) return reference.slice(1);
      if (env[name] === undefined) mistakes.push({ path, problem: `uses the variable ${name}, which is not set.` });
      return env[name] ?? "";
    });
  }

  function expand(value: unknown, path: KeyPath): unknown {
    const types = schemasAt(path).flatMap(({ type }) => type ?? []);
    if (types.length === 0) return value;
    if (Array.isArray(value)) return value.map((item, at) => expand(item, [...path, at]));
    if (isObject(value)) {
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key])]));
    }
    if (typeof value !== "string" || !value.includes("${")) return value;
    // A variable is text. The key decides whether 9280 is a port or a password.
    const text = expandText(value, path);
    if (types.includes("integer") && /^\d+$/.test(text)) return Number(text);
    if (types.includes("boolean") && /^(?:true|false)$/.test(text)) return text === "true";
    return text;
  }

  return { expanded: expand(input, []), mistakes };
}
