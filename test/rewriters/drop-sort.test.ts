import { expect, test } from "vitest";
import { judge } from "../support/searches.ts";

const targets = [".monitoring-es-*"];

test.for([
  [{ size: 0 }, { targets }, false],
  [{ size: 10 }, { targets, params: { size: "0" } }, false],
  [{ size: 0 }, { targets, params: { size: "10" } }, true],
  [{}, { targets }, true],
  [{ size: 0, search_after: [1] }, { targets }, true],
  [{ size: 0 }, { targets: ["logs"] }, true],
])("%j with %j keeps its sort: %s", ([body, options, isKept]) => {
  expect("sort" in judge({ sort: [{ timestamp: "desc" }], ...body }, options).search.body).toBe(isKept);
});
