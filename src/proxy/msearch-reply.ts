import type { IncomingHttpHeaders } from "node:http";
import { locate } from "../search/edits.ts";
import { readMediaType, writeMediaType } from "../search/formats.ts";
import type { HeaderChanges } from "./headers.ts";
import type { ParamChanges, Params } from "./url.ts";

/** Asks for a reply in plain JSON that has one entry for each search sent. */
export function keepReplySpliceable(
  { accept }: IncomingHttpHeaders,
  given: Params,
): { headers: HeaderChanges; params: ParamChanges } {
  const compatibleWith = readMediaType(accept)?.compatibleWith;
  const headers = { "accept-encoding": undefined, accept: writeMediaType({ format: "json", compatibleWith }) };
  const params: ParamChanges = new Map();
  if (given.has("format")) params.set("format", undefined);
  // `filter_path` drops an entry of which it keeps nothing, and the later ones would move up.
  const filters = given.get("filter_path");
  if (filters?.split(",").some((filter) => /^\s*[^\s-]/.test(filter))) {
    params.set("filter_path", `${filters},responses.status`);
  }
  return { headers, params };
}

/** `errors` has an entry for each search of the request: undefined for those that the reply answers. */
export function spliceRejections(reply: Buffer, errors: readonly (object | undefined)[]): Buffer {
  // In Latin-1 an offset in the text is an offset in the bytes.
  const responses = locate(reply.toString("latin1"), "responses");
  if (!responses) return reply;
  const answers = responses.members.values();
  const parts = [reply.subarray(0, responses.start + 1)];
  for (const error of errors) {
    const answered = error ? undefined : answers.next().value;
    if (parts.length > 1) parts.push(Buffer.from(","));
    parts.push(answered ? reply.subarray(answered.start, answered.end) : Buffer.from(JSON.stringify(error ?? {})));
  }
  parts.push(reply.subarray(responses.end - 1));
  return Buffer.concat(parts);
}
