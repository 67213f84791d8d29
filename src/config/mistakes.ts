import type { z } from "zod";
import { nearest } from "./nearest.ts";
import { configJsonSchema } from "./schema.ts";

export type KeyPath = readonly PropertyKey[];
type Schema = z.core.JSONSchema.JSONSchema;

export interface Mistake {
  path: KeyPath;
  /** Follows the key's name in a sentence. It never quotes a value, which may be a secret. */
  problem: string;
}

/** One line for each mistake, written for the person who made it. */
export class ConfigError extends Error {
  override name = "ConfigError";
}

export const keyName = (path: KeyPath): string =>
  path
    .map((key) => (typeof key === "number" ? `[${key}]` : `.${String(key)}`))
    .join("")
    .slice(1) || "The configuration";

export function mistakesOf(issue: z.core.$ZodIssue): Mistake[] {
  const { path } = issue;
  if (issue.code === "unrecognized_keys") return issue.keys.map((key) => unknownKey(path, key));
  if (issue.code === "invalid_key") return [unknownKey(path.slice(0, -1), String(path.at(-1)))];
  if (issue.code === "invalid_value") return [{ path, problem: `must be one of ${issue.values.join(", ")}.` }];
  if (issue.code === "invalid_type" && issue.input === undefined) return [{ path, problem: "is missing." }];
  if (issue.code === "invalid_type" && issue.input === null && issue.expected === "string")
    return [{ path, problem: "has no value." }];
  if (issue.code === "invalid_type" && /object|record/.test(issue.expected)) {
    return [{ path, problem: "must hold keys and values." }];
  }
  return [{ path, problem: `${issue.message}.` }];
}

function unknownKey(parent: KeyPath, key: string): Mistake {
  if (parent.length === 0 && keysAt(["defaults"]).includes(key)) {
    return { path: [key], problem: "is not a key here. Put it under defaults." };
  }
  const known = keysAt(parent);
  const guess = nearest(key, known);
  const advice = guess ? `Did you mean ${guess}?` : `The keys here are ${known.join(", ")}.`;
  // `{ password:hunter2 }` and `{ password: hun,ter2 }` both make a key of a secret.
  const mayBeSecret = !/^[\w.-]+$/.test(key) || (!guess && (parent[0] === "admin" || parent[1] === "auth"));
  return mayBeSecret
    ? { path: parent, problem: `holds an unknown key. ${advice}` }
    : { path: [...parent, key], problem: `is not a key. ${advice}` };
}

const asSchemas = (given: unknown): Schema[] =>
  typeof given === "object" && given !== null
    ? [given as Schema].flatMap((schema) => schema.anyOf?.flatMap(asSchemas) ?? [schema])
    : [];

export const keysAt = (path: KeyPath): string[] => schemasAt(path).flatMap(keysOf);

const keysOf = ({ properties = {}, propertyNames }: Schema): string[] => [
  ...Object.keys(properties),
  ...asSchemas(propertyNames).flatMap((names) => names.enum?.map(String) ?? []),
];

let root: Schema | undefined;

/** Every form that the value at a path may take. */
export function schemasAt(path: KeyPath): Schema[] {
  root ??= configJsonSchema();
  const inside = (schema: Schema, key: PropertyKey): Schema[] =>
    asSchemas(typeof key === "string" ? (schema.properties?.[key] ?? schema.additionalProperties) : schema.items);
  return path.reduce((schemas, key) => schemas.flatMap((schema) => inside(schema, key)), [root]);
}
