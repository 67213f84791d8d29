import { describe, expect, test } from "vitest";
import { readSearches } from "../../src/explain/request.ts";

const read = (input: string, index?: string) =>
  readSearches(input, index).map(({ kind, targets, params, body }) => ({
    kind,
    targets,
    params: Object.fromEntries(params),
    body,
  }));

describe("a pasted request", () => {
  test.each<[string, object]>([
    ['{"size":0}', { kind: "search", targets: [], body: { size: 0 } }],
    ["GET _search", { targets: [], body: {} }],
    ['# why\r\n/* and */\r\npost /a,b*/_search/\r\n{"size":1}\r\n', { targets: ["a", "b*"], body: { size: 1 } }],
    ["GET a/_search?q=host:a AND b;routing=x # note", { params: { q: "host:a AND b", routing: "x" } }],
    ["GET /%3Clogs-%7Bnow%2Fd%7D%3E/_search", { targets: ["<logs-{now/d}>"] }],
    ["GET /<logs-{now/d}>/_search", { targets: ["<logs-{now/d}>"] }],
    ["GET http://localhost:9200/a/_count HTTP/1.1", { kind: "count", targets: ["a"] }],
    ["POST _plugins/_asynchronous_search?index=a", { kind: "search", targets: ["a"] }],
    ["GET a/_field_caps?fields=*", { kind: "index-filter", targets: ["a"] }],
    ['GET a/_search?source={"size":3}', { body: { size: 3 } }],
    [
      '{"sort": """say "hi" # {\n\\d""", # note }\n"stats": "# //"}',
      { body: { sort: 'say "hi" # {\n\\d', stats: "# //" } },
    ],
  ])("%j", (input, expected) => {
    expect(read(input)).toMatchObject([expected]);
  });

  test("an index that is given replaces the path's", () => {
    expect(read("GET a/_search", "b,c")).toMatchObject([{ targets: ["b", "c"] }]);
  });

  test("an _msearch may have blank headers, and bodies of several lines", () => {
    const input = 'GET a/_msearch\n\n{"size":1}\n{"index":"b","routing":"r"}\n{\n  "size": 2\n}\n{}\n{}';
    expect(read(input)).toMatchObject([
      { targets: ["a"], body: { size: 1 } },
      { targets: ["b"], params: { routing: "r" }, body: { size: 2 } },
      { targets: ["a"], body: {} },
    ]);
  });

  test.each([
    [" \n", "no search to explain"],
    ["[]", "Expected a JSON object at line 1"],
    ['GET _search\n{\n"size" 0}', "at line 3"],
    ['{"size": 0', "not valid JSON"],
    ["GET _search\n{}\nGET _search\n{}", "line 3. Explain one request at a time"],
    ['{"size":0}\n}', "one } too many: the } at line 2 closes nothing"],
    ['GET _search\n{"size":0}\n]', "one ] too many: the ] at line 3 closes nothing"],
    ['{"sort":[\n"a"]]\n}', "a ] at line 2 where a } is due"],
    ['{"sort":[\n{"a":"asc"}}\n]}', "a } at line 2 where a ] is due"],
    ['{"query":{\n"match_all":{}}},\n"size":0}', "closed too early by the } at line 2"],
    ['{"query":{\n"match_all":{}}}\n"size":0}', "closed too early by the } at line 2"],
    ['{"size":0\n},', "stray comma at line 2"],
    ['{"index":"a"},\n{"size":0}', "stray comma at line 1"],
    ['{\n"size":0, # none\n}', "stray comma at line 2"],
    ['{"sort":[\n"a",]}', "stray comma at line 2"],
    ['{\n"size":0,,"from":0}', "stray comma at line 2"],
    ['{\n,"size":0}', "stray comma at line 2"],
    ['{"sort":["a],\n"stats":["]"]}', "not valid JSON"],
    ["curl es/_search \\\n -H 'a: b' \\\n -d '{\n\"size\":0}}'", "the } at line 4 closes nothing"],
    ["GET _search\n{}\n{}", "takes one body"],
    ["PUT a/_doc/1\n{}", "must end in one of _search"],
    ["GET a/_search/template\n{}", "Render the template"],
    ["GET %zz/_search", "starts no escape"],
    ['GET _msearch\n{"index":"a"}', "a header and a body"],
  ])("%j is refused", (input, reason) => {
    expect(() => read(input)).toThrow(reason);
  });
});
