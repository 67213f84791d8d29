import type { JsonObject } from "../../search/json.ts";
import type { Scope } from "./scope.ts";
import type { Shape } from "./shapes.ts";

export interface Surroundings {
  scope: Scope;
  now: number;
  /** Anywhere in the search. */
  mentionsNow(): boolean;
}

/** How to read one type of aggregation. */
export interface Reader {
  read(params: JsonObject, surroundings: Surroundings): Shape;
  /** The scope of its children, where that is not its own. */
  narrow?(params: JsonObject, scope: Scope, now: number): Scope;
}

/** The parameters that say where an aggregation's values come from. */
export const sourceOf = ({ field, script, missing, value_type }: JsonObject): JsonObject => ({
  field,
  script,
  missing,
  value_type,
});
