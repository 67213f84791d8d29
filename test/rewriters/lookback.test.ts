import { expect, test } from "vitest";
import { between, judge } from "../support/searches.ts";

const withMax = (max) => ({ defaults: { lookback: { field: "@timestamp", max } } });

test.for([
  ["10d", "now-10d"],
  ["100h", "now-100h"],
  ["90s", "now-90s"],
])("adds %s where there is no lower bound, once", ([max, gte]) => {
  const query = between(null, "now");
  const { search } = judge({ query }, withMax(max));
  expect(search.body.query).toEqual({ bool: { must: [query], filter: [{ range: { "@timestamp": { gte } } }] } });
  expect(judge(search.text, withMax(max)).action).toBe("pass");
});

test("leaves a lower bound alone, however old", () => {
  expect(judge({ query: between("now-5y", null) }, withMax("10d")).action).toBe("pass");
});
