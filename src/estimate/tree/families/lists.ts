import { asList, asObject, type Json, type JsonObject } from "../../../search/json.ts";
import type { Reader } from "../reader.ts";
import { rangesAsQueries, scopeOfQueries } from "../scope.ts";

const listed = ({ filters }: JsonObject): (Json | undefined)[] =>
  Array.isArray(filters) ? filters : Object.values(asObject(filters));

/** The other bucket has no query of its own. */
function bucketQueries(params: JsonObject): (Json | undefined)[] {
  const hasOther = params.other_bucket ?? params.other_bucket_key !== undefined;
  return hasOther === true ? [...listed(params), undefined] : listed(params);
}

export const filters: Reader = {
  read: (params) => ({ kind: "fixed", count: bucketQueries(params).length, showsEmpty: true }),
  narrow: (params, scope, now) => scopeOfQueries(scope, () => bucketQueries(params), now),
};

export const adjacencyMatrix: Reader = {
  read(params) {
    const { length } = listed(params);
    return { kind: "fixed", count: (length * (length + 1)) / 2, showsEmpty: false };
  },
  narrow: (params, scope, now) => scopeOfQueries(scope, () => listed(params), now),
};

export const ranges: Reader = {
  read: (params) => ({ kind: "fixed", count: asList(params.ranges).length, showsEmpty: true }),
};

export const valueRanges: Reader = {
  ...ranges,
  narrow: (params, scope, now) => scopeOfQueries(scope, () => rangesAsQueries(params), now),
};
