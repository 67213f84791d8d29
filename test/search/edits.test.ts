import fc from "fast-check";
import { expect, test } from "vitest";
import { applyEdits } from "../../src/search/edits.ts";
import { parseDocument } from "../../src/search/json.ts";
import { judge } from "../support/searches.ts";

const gap = fc.constantFrom("", " ", "\n\t", '/* "size": 1, } */', "// ]\n");
const literal = fc.constantFrom(
  "9223372036854775807",
  "1.0",
  "1e3",
  "-0",
  '"\\u00e9\\"}"',
  '"😀"',
  "null",
  "[ ]",
  '{"size":1}',
);
const members = fc.array(fc.tuple(gap, gap, literal, gap), { maxLength: 4 });
const written = (list, prefix) =>
  list.map(([a, b, value, c], position) => `${a}"${prefix}${position}"${b}:${value}${c}`);

test("an edit leaves every other byte alone", () => {
  fc.assert(
    fc.property(members, members, members, gap, (before, inside, after, space) => {
      const bodyWith = (size) => {
        const params = [...written(inside, "i"), `"si\\u007ae"${space}:${space}${size}${space}`];
        return `${space}{${[...written(before, "b"), `"aggs":{"a":{"terms":{${params}}}}`, ...written(after, "a")]}}${space}`;
      };
      expect(judge(bodyWith('"1e5"')).search.text).toBe(bodyWith(65_536));
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("any mix of sets and removals gives the object that it should", () => {
  const actions = fc.array(fc.constantFrom("keep", "set", "remove"), { minLength: 6, maxLength: 6 });
  fc.assert(
    fc.property(members, actions, (list, chosen) => {
      const text = `{${written(list, "k")}}`;
      const expected = parseDocument(text).body;
      const edits = chosen.flatMap((action, position) => {
        const key = `k${position}`;
        if (action === "keep") return [];
        if (action === "remove") delete expected[key];
        else expected[key] = position;
        return [action === "set" ? { path: [key], set: position } : { path: [key], remove: true }];
      });
      expect(parseDocument(applyEdits(text, edits)).body).toEqual(expected);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
