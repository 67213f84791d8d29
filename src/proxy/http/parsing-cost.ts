import { isAscii } from "node:buffer";
import { LIMITS } from "../../search/limits.ts";

/** The text, the strings that are cut from it, and its outline. One character past ASCII can double their size. */
const PER_BYTE = { ascii: 3, wide: 5 };
const PER_VALUE = 100;
/** An object may be an aggregation or a search, with an estimate and a measurement of its own. */
const PER_OBJECT = 1500;

/** A search is seldom denser than this, so a small one is spared the count. */
const UNCOUNTED_BYTES = 4096;
const PER_UNCOUNTED_BYTE = 50;

/** The heap that a body takes while it is judged, told without parsing it. */
export function parsingCost(content: Buffer, contentType = ""): number {
  if (content.length <= UNCOUNTED_BYTES) return PER_UNCOUNTED_BYTE * content.length;
  let values = 0;
  let objects = 0;
  // Each JSON value follows a brace, a bracket or a comma. Those inside strings only make the count safer.
  for (let at = 0; at < content.length; at++) {
    const byte = content[at];
    if (byte === 0x7b) objects++;
    else if (byte === 0x5b || byte === 0x2c) values++;
  }
  if (/yaml|cbor/i.test(contentType)) [values, objects] = [content.length, 0];
  const perByte = isAscii(content) && !content.includes("\\u") ? PER_BYTE.ascii : PER_BYTE.wide;
  return perByte * content.length + PER_VALUE * Math.min(values, LIMITS.values) + PER_OBJECT * objects;
}
