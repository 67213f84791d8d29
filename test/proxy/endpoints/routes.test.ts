import { expect, test } from "vitest";
import { findRoute, type Route, withTargets } from "../../../src/proxy/endpoints/routes.ts";
import { readParams, toOriginForm, withParams } from "../../../src/proxy/http/url.ts";
import { type Engine, parseEngine, UNKNOWN_ENGINE } from "../../../src/search/engine.ts";

const TYPED = parseEngine("elasticsearch@7.17") as Engine;

test.each([
  ["/_search", "search", undefined],
  ["/_msearch?typed_keys", "msearch", undefined],
  ["/logs/_search///?size=0", "search", "logs"],
  ["//_search", "search", ""],
  ["/_all/_search", "search", "_all"],
  ["/_all,-logs/_search", "search", "_all,-logs"],
  ["/a+b%2Cc/_msearch", "msearch", "a+b,c"],
  ["/%3Clogs-%7Bnow%2Fd%7D%3E/_search", "search", "<logs-{now/d}>"],
  ["/100%/_search", "search", "100%"],
  ["/logs/event/_search", "search", "logs"],
  ["/logs//_search", "search", "logs"],
  ["/_search/template", "template", undefined],
  ["/logs/_terms_enum", "index-filter", "logs"],
])("%s is a %s of %s", (url, endpoint, index) => {
  expect(findRoute("POST", url, UNKNOWN_ENGINE)).toMatchObject({ endpoint, index });
});

test.each([
  "/",
  "/_SEARCH",
  "/_%73earch",
  "/logs_search",
  "/logs/_search;x",
  "/_plugins/_ppl/_explain",
  "/logs/_plugins/_sql",
  "/_scripts/_search",
  "/_security/role/_search",
  "/logs/_doc/_field_caps",
  "/_async_search/status/id",
  "/_cat/_count",
  "/_plugins/_knn/models/_search",
  "/logs/_doc/1?routing=/_search",
])("%s is no search on any engine", (url) => {
  expect(findRoute("POST", url, TYPED)).toBeUndefined();
});

test.each(["_doc", "_create", "_update"])("/logs/%s/_search is a search only where there are types", (type) => {
  const isSearch = (engine: string, version?: number) => {
    const accept = version ? `application/vnd.elasticsearch+json; compatible-with=${version}` : undefined;
    return findRoute("POST", `/logs/${type}/_search`, parseEngine(engine) ?? UNKNOWN_ENGINE, accept) !== undefined;
  };
  expect([isSearch("elasticsearch@7"), isSearch("opensearch@1"), isSearch("elasticsearch@8", 7)]).not.toContain(false);
  expect([
    isSearch("elasticsearch@8", 8),
    isSearch("elasticsearch@9", 7),
    isSearch("opensearch@2", 7),
    isSearch("unknown", 7),
  ]).not.toContain(true);
});

test("only GET and POST search", () => {
  expect(findRoute("PUT", "/logs/_search", TYPED)).toBeUndefined();
});

test.each([
  ["/_search?x", "/a*,-%3Cb%2Fc%3E/_search?x"],
  ["//_search", "/a*,-%3Cb%2Fc%3E/_search"],
  ["/old/_doc/_search/", "/a*,-%3Cb%2Fc%3E/_doc/_search/"],
])("new targets go into the path of %s", (url, expected) => {
  expect(withTargets(url, findRoute("GET", url, TYPED) as Route, ["a*", "-<b/c>"])).toBe(expected);
});

test("parameters are read as the engines read them", () => {
  const params = readParams("/_search?size=1;%71=a+b%2B&pretty&&size=2&=df=x=y#from=3");
  expect(Object.fromEntries(params)).toEqual({ size: "2", q: "a b+", pretty: "", df: "x=y" });
});

test("changing a parameter leaves the spelling of the others", () => {
  const changes = new Map(Object.entries({ q: undefined, routing: "a&b" }));
  expect(withParams("/_search?%71=x;pretty&df=%41+b&q=y", changes)).toBe("/_search?pretty&df=%41+b&routing=a%26b");
});

test.each([
  ["http://elsewhere.invalid:1/logs/_search?a=b", "/logs/_search?a=b"],
  ["HTTP://elsewhere.invalid?pretty", "/?pretty"],
  ["//logs/_search", "//logs/_search"],
])("the target %s is %s", (target, url) => {
  expect(toOriginForm(target)).toBe(url);
});
