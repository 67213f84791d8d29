import type { Transform } from "node:stream";
import { createGunzip, createInflate, createInflateRaw } from "node:zlib";
import { GuardError } from "../../search/errors.ts";
import { GrowingBuffer } from "./growing-buffer.ts";

function decoderFor(raw: Buffer, encoding: string): Transform | undefined {
  if (/^(?:x-)?gzip$/.test(encoding)) return createGunzip();
  if (!/^(?:x-)?deflate$/.test(encoding)) return undefined;
  // Senders disagree on whether `deflate` has zlib's header, so the engines take both.
  const hasZlibHeader = raw.length >= 2 && (raw.readUInt8(0) & 0x0f) === 8 && raw.readUInt16BE(0) % 31 === 0;
  return hasZlibHeader ? createInflate() : createInflateRaw();
}

/** `admit` sees each chunk and the length so far, and stops the work by giving an error. */
export function decompress(
  raw: Buffer,
  encoding: string,
  admit: (chunk: Buffer, length: number) => GuardError | undefined,
  done: (content: Buffer | GuardError) => void,
): void {
  const decoder = decoderFor(raw, encoding);
  if (!decoder) {
    done(new GuardError("unreadable", "The body's Content-Encoding is not read. Use gzip or deflate."));
    return;
  }
  const content = new GrowingBuffer();
  decoder
    .on("data", (chunk: Buffer) => {
      const refusal = admit(chunk, content.length + chunk.length);
      if (refusal) decoder.destroy(refusal);
      else content.add(chunk);
    })
    .on("error", (error) =>
      done(error instanceof GuardError ? error : new GuardError("unreadable", `The body is not valid ${encoding}.`)),
    )
    .on("end", () => done(content.take()))
    .end(raw);
}
