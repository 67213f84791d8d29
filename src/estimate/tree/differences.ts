import { isObject, type Json, type JsonObject } from "../../search/json.ts";
import { describeInterval } from "./intervals.ts";
import { type Shape, shardSizeOf } from "./shapes.ts";

/** One parameter of an aggregation. With no `value` it is removed, and with no `description` that goes unsaid. */
export interface Difference {
  path: string[];
  value?: Json;
  description?: string;
}

const changed = (path: string[], value: Json, from: number | string, to = String(value)): Difference => ({
  path,
  value,
  description: `${path.at(-1)} ${from} -> ${to}`,
});

/** The parameters to change so that an aggregation of one shape gets another. */
export function differences(params: JsonObject, from: Shape, to: Shape): Difference[] {
  const found: Difference[] = [];
  if (from.kind === "sized" && to.kind === "sized") {
    if (to.sizeKey && to.size !== from.size) found.push(changed([to.sizeKey], to.size, from.size));
    if (to.shardSize !== undefined && to.shardSize !== from.shardSize) {
      found.push(changed(["shard_size"], to.shardSize, from.shardSize ?? shardSizeOf(from)));
    }
  } else if (from.kind === "histogram" && to.kind === "histogram" && from.interval !== to.interval) {
    const [before, after] = [from.interval, to.interval];
    if (before.key !== after.key) found.push({ path: [before.key] });
    found.push(changed([after.key], after.value, describeInterval(before), describeInterval(after)));
  } else if (from.kind === "metric" && to.kind === "metric" && from.sketch && to.sketch && from.sketch !== to.sketch) {
    const { path, precision } = to.sketch;
    const difference = changed(path, precision, from.sketch.precision);
    const [outer = "", inner] = path;
    const lacksHolder = inner !== undefined && !isObject(params[outer]);
    found.push(lacksHolder ? { ...difference, path: [outer], value: { [inner]: precision } } : difference);
  }
  return found;
}
