import { validateHeaderValue } from "node:http";
import fc from "fast-check";
import { expect, test } from "vitest";
import { warningHeader } from "../../src/proxy/warning.ts";
import { type Engine, parseEngine, UNKNOWN_ENGINE } from "../../src/search/engine.ts";

test("takes the engine's form", () => {
  expect(warningHeader(['"größe" 5%', "b\r\n"], parseEngine("opensearch@2.19") as Engine)).toBe(
    `299 OpenSearch-2.19.0-unknown "[bucketguard] 'gr%C3%B6%C3%9Fe' 5%25; b%0D%0A"`,
  );
});

test("is short, valid and one quoted string, whatever the names in it", () => {
  fc.assert(
    fc.property(fc.array(fc.string({ unit: "binary", maxLength: 300 })), (notes) => {
      const header = warningHeader(notes, UNKNOWN_ENGINE);
      validateHeaderValue("warning", header);
      expect(header).toMatch(/^299 Elasticsearch-0\.0\.0-unknown "[^"\\]{1,503}"$/);
    }),
  );
});
