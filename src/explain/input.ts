import { decodeText } from "../search/formats.ts";
import { badRequest } from "./keys.ts";

/** The text of what a caller gave: text, bytes, or an object that JSON can hold. */
export function textOf(given: string | object): string {
  if (typeof given === "string") return given;
  if (ArrayBuffer.isView(given)) return decodeText(Buffer.from(given.buffer, given.byteOffset, given.byteLength));
  if (given instanceof ArrayBuffer) return decodeText(Buffer.from(given));
  // JSON makes {} of a Map or a promise, which would be a search that passes.
  const text = JSON.stringify(given, refuseOpaque, 2);
  if (text === undefined) throw badRequest("There is no search to explain.");
  return text;
}

function refuseOpaque(_key: string, value: unknown): unknown {
  const type = Object.prototype.toString.call(value).slice("[object ".length, -1);
  if (typeof value !== "object" || ["Object", "Array", "Null"].includes(type)) return value;
  throw badRequest(`A ${type} is not JSON. Give text, bytes or a plain object.`);
}
