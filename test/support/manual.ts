import { readdirSync, readFileSync } from "node:fs";

export const PAGES = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync("docs", { recursive: true }).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
];

const PART = /^#+ (.*)$|^```(\w*)(?: title="(.*)")?\n([\s\S]*?)^```$/gm;

/** A page's fenced blocks, under their headings. */
export function sectionsOf(page: string) {
  const sections = [];
  for (const [, heading, language, title, text] of readFileSync(page, "utf8").matchAll(PART)) {
    if (heading) sections.push({ heading, blocks: [] });
    else sections.at(-1).blocks.push({ language, title, text });
  }
  return sections;
}

export const blockTitled = (page: string, title: string): string =>
  sectionsOf(page)
    .flatMap(({ blocks }) => blocks)
    .find((block) => block.title === title).text;

/** Gives the text that the docs show where `actual` matches it, with `…` for anything. Else it gives `actual`. */
export function shortenedAs(shown: string, actual: string): string {
  const pattern = shown.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&").replaceAll("…", "[^]*");
  return new RegExp(`^${pattern}$`).test(actual) ? shown : actual;
}

/** The parts of a value that the docs show. */
export function partShown(shown, actual) {
  if (typeof shown === "string" && typeof actual === "string") return shortenedAs(shown, actual);
  if (typeof shown !== "object" || typeof actual !== "object" || !actual) return actual;
  if (Array.isArray(shown)) return actual.map((item, at) => partShown(shown[at], item));
  return Object.fromEntries(Object.keys(shown).map((key) => [key, partShown(shown[key], actual[key])]));
}

/** A request or a reply. */
export function readMessage(text: string) {
  const [head, body] = text.trim().split("\n\n");
  const [line, ...fields] = head.split("\n");
  const headers = fields.map((field) => field.split(/: (.*)/, 2)).map(([name, value]) => [name.toLowerCase(), value]);
  return { line: line.split(" "), headers: Object.fromEntries(headers), body: body && JSON.parse(body) };
}
