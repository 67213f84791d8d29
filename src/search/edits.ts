import { createScanner, type JSONScanner } from "jsonc-parser";
import { endOfContainer, type Json, type JsonPath, stringify } from "./json.ts";

/** `set` adds the key where it is missing. The object that holds it must exist. */
export type Edit =
  { path: JsonPath; set: Json } | { path: JsonPath; remove: true } | { path: JsonPath; before: string; after: string };

export interface Extent {
  start: number;
  end: number;
}

interface Splice extends Extent {
  text: string;
}

interface Member extends Extent {
  key: string | number;
  valueStart: number;
  commaAfter: number | undefined;
}

/** Splices the edits into `text`. Every other byte stays, so big integers, key order and comments survive. */
export function applyEdits(text: string, edits: readonly Edit[]): string {
  if (edits.length === 0) return text;
  const splices: Splice[] = [];
  const scanner = createScanner(text, true);
  scanner.scan();
  spliceContainer(text, scanner, edits, 0, splices);
  splices.sort((a, b) => a.start - b.start || a.end - b.end);
  let result = "";
  let copied = 0;
  for (const splice of splices) {
    result += text.slice(copied, splice.start) + splice.text;
    copied = splice.end;
  }
  return result + text.slice(copied);
}

function spliceContainer(text: string, scanner: JSONScanner, edits: readonly Edit[], depth: number, out: Splice[]) {
  const opening = scanner.getPosition();
  const here = new Map<string | number | undefined, Edit>();
  const below = new Map<string | number | undefined, Edit[]>();
  for (const edit of edits) {
    const key = edit.path[depth];
    if (edit.path.length === depth + 1) here.set(key, edit);
    else if (!below.get(key)?.push(edit)) below.set(key, [edit]);
  }
  const members = readMembers(text, scanner, (key) => {
    const inner = below.get(key);
    if (!inner) return false;
    spliceContainer(text, scanner, inner, depth + 1, out);
    // Most edits are all under one key, and the rest of the search need not be read.
    if (depth === 0 && inner.length === edits.length) scanner.setPosition(text.length);
    return true;
  });

  const lastKept = members.findLastIndex(({ key }) => !("remove" in (here.get(key) ?? {})));
  members.forEach(({ key, start, valueStart, end, commaAfter }, position) => {
    const edit = here.get(key);
    if (!edit) return;
    here.delete(key);
    if ("set" in edit) {
      out.push({ start: valueStart, end, text: stringify(edit.set) });
    } else if ("before" in edit) {
      out.push({ start: valueStart, end: valueStart, text: edit.before }, { start: end, end, text: edit.after });
    } else {
      const comma = position < lastKept ? commaAfter : members[position - 1]?.commaAfter;
      out.push({ start, end, text: "" });
      if (comma !== undefined) out.push({ start: comma, end: comma + 1, text: "" });
    }
  });

  const added: string[] = [];
  for (const [key, edit] of here) if ("set" in edit) added.push(`${JSON.stringify(key)}:${stringify(edit.set)}`);
  const end = members.at(-1)?.end ?? opening;
  // A list stands where the engine wants an object, and it is the one to say so.
  if (added.length > 0 && text[opening - 1] === "{")
    out.push({ start: end, end, text: (lastKept >= 0 ? "," : "") + added.join(",") });
}

/** Reads on from a container's opening token. `enter` returns true if it has read a member's container itself. */
function readMembers(text: string, scanner: JSONScanner, enter: (key: string | number) => boolean): Member[] {
  const token = (): string | undefined => text[scanner.getTokenOffset()];
  const next = (): string | undefined => {
    scanner.scan();
    return token();
  };
  const members: Member[] = [];
  if (!isOpening(token())) return members;
  const keyed = token() === "{";
  while (!isClosing(next())) {
    const start = scanner.getTokenOffset();
    const key = keyed ? scanner.getTokenValue() : members.length;
    if (keyed) {
      next();
      next();
    }
    const valueStart = scanner.getTokenOffset();
    if (isOpening(token()) && !enter(key)) scanner.setPosition(endOfContainer(text, valueStart));
    const end = scanner.getPosition();
    const more = next() === ",";
    members.push({ key, start, valueStart, end, commaAfter: more ? scanner.getTokenOffset() : undefined });
    if (!more) break;
  }
  return members;
}

const isOpening = (token: string | undefined): boolean => token === "{" || token === "[";
const isClosing = (token: string | undefined): boolean => token === "}" || token === "]" || token === undefined;
