import { LIMITS } from "../search/limits.ts";

/** The text, at up to two bytes a character, and the strings that are cut from it. */
const PER_BYTE = 3;
const PER_VALUE = 100;

/** The heap that a body takes once parsed, judged without parsing it. */
export function parsingCost(content: Buffer, contentType = ""): number {
  const values = /yaml|cbor/i.test(contentType) ? content.length : countJsonValues(content);
  return PER_BYTE * content.length + PER_VALUE * Math.min(values, LIMITS.values);
}

/** Each value follows a comma, a brace or a bracket. Those inside strings only make the count safer. */
function countJsonValues(content: Buffer): number {
  let values = 0;
  for (let at = 0; at < content.length; at++) {
    const byte = content[at];
    if (byte === 0x2c || byte === 0x5b || byte === 0x7b) values++;
  }
  return values;
}
