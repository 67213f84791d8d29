import { applyEdits, type Edit } from "../../search/edits.ts";
import type { Engine } from "../../search/engine.ts";
import { GuardError } from "../../search/errors.ts";
import { decodeText } from "../../search/formats.ts";
import { type JsonObject, parseDocument } from "../../search/json.ts";
import { LIMITS } from "../../search/limits.ts";
import { camelCase, frameSearches, paramsOfItem, targetsKey, targetsOfItem } from "../../search/msearch.ts";
import type { Search, Unparsed } from "../../search/search.ts";
import { changedParams, type ParamChanges } from "../http/url.ts";
import type { Content } from "./content.ts";

type Scope = Pick<Search, "targets" | "params">;

/** The header and the body of one search. */
export interface Lines extends Scope {
  /** `{}` for a blank line, which some engines would skip if it came first. */
  headerText: string;
  header: JsonObject;
  bodyLine: Buffer;
}

/** The engines refuse these in an item's header. */
const URL_ONLY = new Set(["pre_filter_shard_size"]);
const NEWLINE = Buffer.from("\n");

export function readLines({ bytes, format, compatibleWith }: Content, fromUrl: Scope, engine: Engine): Lines[] {
  if (format !== "json") throw new GuardError("unreadable", "An _msearch is read only as lines of JSON.");
  let valuesLeft: number = LIMITS.values;
  return frameSearches(bytes, leadingNewline(engine, compatibleWith)).map((frame) => {
    const line = decodeText(bytes.subarray(frame.header.start, frame.header.end));
    const headerText = line.trim() === "" ? "{}" : line;
    const { body: header, values } = parseDocument(headerText, valuesLeft);
    valuesLeft -= values;
    return {
      targets: targetsOfItem(header, fromUrl.targets),
      params: paramsOfItem(header, fromUrl.params),
      headerText,
      header,
      bodyLine: bytes.subarray(frame.body.start, frame.body.end),
    };
  });
}

function leadingNewline({ name, major }: Engine, compatibleWith: string | undefined): "skipped" | "header" | "unknown" {
  if (name === "unknown") return "unknown";
  return name === "elasticsearch" && major >= 8 && compatibleWith !== "7" ? "header" : "skipped";
}

/** The body of these items, and what the rewritten ones need in the URL. */
export function writeLines(
  items: readonly Lines[],
  rewrites: readonly (Unparsed | undefined)[],
): { body: Buffer; params: ParamChanges; targets: readonly string[] | undefined } {
  const params: ParamChanges = new Map();
  // With `allow_explicit_index: false`, one header that names an index fails the whole request.
  const mayNameIndices = items.some(({ header }) => header[targetsKey(header)] !== undefined);
  const targets = mayNameIndices ? undefined : sharedTargets(items, rewrites);
  if (targets) params.set("index", undefined);
  const parts = items.flatMap((item, position) => {
    const search = rewrites[position];
    if (!search) return [Buffer.from(`${item.headerText}\n`), item.bodyLine, NEWLINE];
    const edits: Edit[] = [];
    if (mayNameIndices && search.targets.join() !== item.targets.join()) {
      edits.push({ path: [targetsKey(item.header)], set: [...search.targets] });
    }
    for (const [name, value] of changedParams(item.params, search.params)) {
      if (URL_ONLY.has(name)) params.set(name, value);
      else edits.push(headerEdit(item.header, name, value));
    }
    return [Buffer.from(`${applyEdits(item.headerText, edits)}\n${search.text}\n`)];
  });
  return { body: Buffer.concat(parts), params, targets };
}

/** The targets that every item was given in place of the URL's, if they agree. Else only their queries narrow them. */
function sharedTargets(
  items: readonly Lines[],
  rewrites: readonly (Unparsed | undefined)[],
): readonly string[] | undefined {
  const wanted = items.map((item, position) => (rewrites[position] ?? item).targets);
  const first = wanted[0]?.join();
  return first !== items[0]?.targets.join() && wanted.every((targets) => targets.join() === first)
    ? wanted[0]
    : undefined;
}

function headerEdit(header: JsonObject, name: string, value: string | undefined): Edit {
  const path = [camelCase(name) in header ? camelCase(name) : name];
  return value === undefined ? { path, remove: true } : { path, set: value };
}
