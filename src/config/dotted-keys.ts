import { isObject } from "../search/json.ts";
import { type KeyPath, keysAt, type Mistake, schemasAt } from "./mistakes.ts";

/** A key is split only after a name of the schema, so an index setting or a header keeps its dots. */
export function stepsOf(parent: KeyPath, key: string): string[] {
  const [head = "", ...rest] = key.split(".");
  if (rest.length === 0) return [key];
  if (keysAt(parent).includes(head)) return [head, ...stepsOf([...parent, head], rest.join("."))];
  // The manual and the guard's advice write a rule without its section, as in buckets.max.
  const isRule = parent.length === 0 && keysAt(["defaults"]).includes(head);
  return isRule ? ["defaults", ...stepsOf(["defaults"], key)] : [key];
}

/** Reads `a.b: 1` as `a: { b: 1 }`, as the engines read their own files. */
export function nestDottedKeys(input: unknown): { content: unknown; mistakes: Mistake[] } {
  const mistakes: Mistake[] = [];

  function nest(value: unknown, path: KeyPath): unknown {
    if (typeof value !== "object" || schemasAt(path).length === 0) return value;
    if (Array.isArray(value)) return value.map((item, at) => nest(item, [...path, at]));
    if (!isObject(value)) return value;
    const sections = Object.entries(value).map(([key, item]) => {
      const steps = stepsOf(path, key);
      return steps.reduceRight((inner, step) => ({ [step]: inner }), nest(item, [...path, ...steps]));
    });
    return sections.reduce((all, section) => merge(all, section, path), {});
  }

  function merge(first: unknown, second: unknown, path: KeyPath): unknown {
    if (!isObject(first) || !isObject(second)) {
      mistakes.push({ path, problem: "is set twice." });
      return second;
    }
    const merged = new Map<string, unknown>(Object.entries(first));
    for (const [key, item] of Object.entries(second)) {
      merged.set(key, merged.has(key) ? merge(merged.get(key), item, [...path, key]) : item);
    }
    return Object.fromEntries(merged);
  }

  return { content: nest(input, []), mistakes };
}
