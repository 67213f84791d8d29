import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { LIMITS } from "../search/limits.ts";

export interface Line {
  number: number;
  /** Undefined for a line too long to hold. */
  text: string | undefined;
}

/** A CR at the end of a chunk waits for the next, which may start with its LF. */
const LINE_END = /\r\n|\n|\r(?!$)/;

/** The lines of UTF-8 or UTF-16 text, compressed with gzip or not. `node:readline` would hold a line of any length. */
export async function* readLines(input: AsyncIterable<Buffer>): AsyncGenerator<Line> {
  let number = 0;
  let begun: string | undefined = "";
  let held = "";
  const extend = (more: string) =>
    begun === undefined || begun.length + more.length > LIMITS.bodyBytes ? undefined : begun + more;

  for await (const chunk of decode(await decompress(input))) {
    const parts = (held + chunk).split(LINE_END);
    const rest = parts.pop() ?? "";
    for (const part of parts) {
      yield { number: ++number, text: extend(part) };
      begun = "";
    }
    held = rest.endsWith("\r") ? "\r" : "";
    begun = extend(held ? rest.slice(0, -1) : rest);
  }
  if (begun !== "") yield { number: ++number, text: begun };
}

async function decompress(input: AsyncIterable<Buffer>): Promise<AsyncIterable<Buffer>> {
  const { start, chunks } = await peek(input);
  // A failure reaches the reader through the last stream.
  return start === "1f8b" ? pipeline(Readable.from(chunks), createGunzip(), () => {}) : chunks;
}

async function* decode(input: AsyncIterable<Buffer>): AsyncGenerator<string> {
  const { start, chunks } = await peek(input);
  const isLittle = start === "fffe" || start.endsWith("00");
  const isBig = start === "feff" || start.startsWith("00");
  const decoder = new TextDecoder(isLittle ? "utf-16le" : isBig ? "utf-16be" : "utf-8");
  for await (const chunk of chunks) yield decoder.decode(chunk, { stream: true });
}

/** The first two bytes in hexadecimal, and the whole input. */
async function peek(input: AsyncIterable<Buffer>): Promise<{ start: string; chunks: AsyncIterable<Buffer> }> {
  const iterator = input[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < 2) {
    const next = await iterator.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { start: head.toString("hex", 0, 2), chunks: chunks() };
}
