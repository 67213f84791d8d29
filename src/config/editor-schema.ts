import { z } from "zod";
import { isObject } from "../search/json.ts";
import { configSchema } from "./schema.ts";

const VARIABLE = { type: "string", pattern: "\\$\\{[A-Za-z_]\\w*\\}" };

/** The JSON Schema of the file as an editor sees it: in the draft that editors know, and with `${NAME}` unexpanded. */
export function editorSchema(): object {
  const schema = z.toJSONSchema(configSchema, { io: "input", target: "draft-7" });
  return { title: "bucketguard configuration", ...JSON.parse(JSON.stringify(schema), allowVariable) };
}

function allowVariable(key: string, schema: unknown): unknown {
  if (!isObject(schema) || key === "propertyNames") return schema;
  const { description, default: fallback, ...rule } = schema;
  const refusesVariable = rule.type === "integer" || rule.type === "boolean" || rule.enum || rule.pattern;
  return refusesVariable ? { description, default: fallback, anyOf: [rule, VARIABLE] } : schema;
}
