import { asList, asObject, asString, type JsonObject } from "../../search/json.ts";
import { formatCount } from "../../search/units.ts";
import { describeInterval } from "./intervals.ts";
import type { Shape } from "./shapes.ts";

const LONGEST_FIELD = 60;

function fieldsIn(params: JsonObject): string {
  const named = asList(params.sources).map((source) => Object.values(asObject(Object.values(asObject(source))[0]))[0]);
  const sources = [params, ...asList(params.terms), ...named];
  const fields = sources.flatMap((source) => asString(asObject(source).field)?.slice(0, LONGEST_FIELD) ?? []);
  return fields.slice(0, 3).join(" and ") || "a script";
}

/** Dashboards name aggregations `0` and `1`. A viewer knows them by what they show. Undefined for a single bucket. */
export function labelOf(type: string, params: JsonObject, shape: Shape): string | undefined {
  switch (shape.kind) {
    case "histogram":
      return `by ${fieldsIn(params)} every ${describeInterval(shape.interval)}`;
    case "sized":
      if (shape.sizeKey === "buckets") return `by ${fieldsIn(params)} in ${formatCount(shape.size)} steps`;
      return shape.sizeKey
        ? `the top ${formatCount(shape.size)} of ${fieldsIn(params)}`
        : `every value of ${fieldsIn(params)}`;
    case "fixed":
      return `${formatCount(shape.count)} ${type.endsWith("filters") ? "filters" : "ranges"}`;
    case "metric":
      if (type === "top_hits") return "the top documents";
      return `the ${type === "cardinality" ? "unique count" : type.slice(0, LONGEST_FIELD).replaceAll("_", " ")} of ${fieldsIn(params)}`;
    default:
      return undefined;
  }
}
