import { isObject } from "../search/json.ts";
import { type KeyPath, type Mistake, schemasAt } from "./mistakes.ts";
import type { Environment } from "./settings.ts";

const REFERENCE = /\$(\$?)\{([A-Za-z_]\w*)\}/g;

/** The key decides whether `"9280"` is a port or a password, and whether `Split` is a word of its own. */
function asMeant(text: string, schemas: ReturnType<typeof schemasAt>): unknown {
  const takes = (wanted: string): boolean => schemas.some(({ type }) => type === wanted);
  const words = schemas.flatMap((schema) => schema.enum ?? schema.const ?? []);
  if (takes("integer") && /^\d+$/.test(text)) return Number(text);
  if (
    takes("boolean") &&
    !schemas.some(({ type, const: only }) => type === "string" && !only) &&
    /^(?:true|false)$/i.test(text)
  )
    return text.toLowerCase() === "true";
  return words.find((word) => String(word) === text.toLowerCase()) ?? text;
}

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
    if (schemasAt(path).length === 0) return value;
    if (Array.isArray(value)) return value.map((item, at) => expand(item, [...path, at]));
    if (isObject(value)) {
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key])]));
    }
    return typeof value === "string" ? asMeant(expandText(value, path), schemasAt(path)) : value;
  }

  return { expanded: expand(input, []), mistakes };
}
