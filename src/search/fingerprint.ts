import { hash } from "node:crypto";
import { isObject, type Json, type JsonObject } from "./json.ts";

/** Keys whose values say what a search is, rather than what it looks for. */
const STRUCTURAL = new Set(["field", "path"]);

function shapeOf(value: Json | undefined): string {
  if (Array.isArray(value)) return `[${[...new Set(value.map(shapeOf))].join("")}]`;
  if (!isObject(value)) return "";
  let shape = "{";
  for (const key of Object.keys(value).sort()) {
    const inner = value[key];
    shape += `${key}:${STRUCTURAL.has(key) && typeof inner === "string" ? inner : shapeOf(inner)},`;
  }
  return `${shape}}`;
}

/** The same for every refresh of a panel, whatever its time range, filter values and sizes. */
export const fingerprint = (body: JsonObject): string => hash("sha1", shapeOf(body)).slice(0, 12);
