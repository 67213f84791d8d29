import type { Json } from "../search/json.ts";

/** By V8's layout on 64 bits. A small integer takes only its slot. */
const [OBJECT, LIST, SLOT, STRING, NUMBER] = [24, 48, 8, 20, 16];

/** About the bytes of heap that a parsed value takes. */
export function heapSizeOf(value: Json | undefined): number {
  if (typeof value === "string") return STRING + value.length * (value.length > 64 ? 2 : 1);
  if (typeof value === "number") return (value | 0) === value ? 0 : NUMBER;
  if (typeof value !== "object" || value === null) return 0;
  if (Array.isArray(value)) return value.reduce<number>((bytes, item) => bytes + SLOT + heapSizeOf(item), LIST);
  let [bytes, keys] = [OBJECT, 0];
  // Objects of a few keys share their names. One of many is a dictionary, and holds its own.
  for (const key in value) bytes += (++keys > 16 ? 8 * SLOT + key.length : SLOT) + heapSizeOf(value[key]);
  return bytes;
}
