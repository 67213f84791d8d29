import { hash } from "node:crypto";
import { isObject, type Json, type JsonObject } from "./json.ts";

/** Keys whose values say what a search is, rather than what it looks for. */
const STRUCTURAL = new Set(["field", "path"]);

/** Kibana moves between these as the time range changes. */
const INTERVALS = new Set(["fixed_interval", "calendar_interval"]);

function shapeOf(value: Json | undefined): string {
  if (Array.isArray(value)) return `[${[...new Set(value.map(shapeOf))].sort().join("")}]`;
  if (!isObject(value)) return "";
  const entries = Object.keys(value).map((key) => {
    const inner = value[key];
    if (typeof inner !== "string") return `${key}:${shapeOf(inner)}`;
    return INTERVALS.has(key) ? "interval:" : `${key}:${STRUCTURAL.has(key) ? inner : ""}`;
  });
  return `{${entries.sort().join()}}`;
}

/** The same for every refresh of a panel, whatever its time range, filter values and sizes. */
export const fingerprint = (body: JsonObject): string => hash("sha1", shapeOf(body)).slice(0, 12);
