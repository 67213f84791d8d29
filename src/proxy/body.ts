import type { IncomingMessage } from "node:http";
import { gunzip, inflate, inflateRaw } from "node:zlib";
import { GuardError } from "../search/errors.ts";
import { LIMITS } from "../search/limits.ts";
import { formatBytes } from "../search/units.ts";

export interface Body {
  /** As it came. Undefined for one that is too large, which is left in the request's stream. */
  raw: Buffer | undefined;
  /** Decompressed, or why it cannot be read. */
  content: Buffer | GuardError;
}

const EMPTY = Buffer.alloc(0);

export const hasBody = ({ headers }: IncomingMessage): boolean =>
  headers["transfer-encoding"] !== undefined || Number(headers["content-length"]) > 0;

const tooLarge = (): GuardError =>
  new GuardError("body-too-large", `A search may take ${formatBytes(LIMITS.bodyBytes)}, once decompressed.`);

/** Never calls back for a caller that leaves first. */
export function readBody(request: IncomingMessage, done: (body: Body) => void): void {
  if (!hasBody(request)) done({ raw: EMPTY, content: EMPTY });
  else if (Number(request.headers["content-length"]) > LIMITS.bodyBytes) done({ raw: undefined, content: tooLarge() });
  else collect(request, done);
}

function collect(request: IncomingMessage, done: (body: Body) => void): void {
  const chunks: Buffer[] = [];
  let length = 0;
  const onData = (chunk: Buffer): void => {
    chunks.push(chunk);
    length += chunk.length;
    if (length <= LIMITS.bodyBytes) return;
    request.off("data", onData).off("end", onEnd).pause().unshift(Buffer.concat(chunks, length));
    done({ raw: undefined, content: tooLarge() });
  };
  const onEnd = (): void => {
    const raw = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, length);
    chunks.length = 0;
    const encoding = request.headers["content-encoding"]?.toLowerCase() || "identity";
    if (encoding === "identity" || length === 0) done({ raw, content: raw });
    else decompress(raw, encoding, (content) => done({ raw, content }));
  };
  request.on("data", onData).on("end", onEnd);
}

function decompress(raw: Buffer, encoding: string, done: (content: Buffer | GuardError) => void): void {
  if (!/^(?:x-)?(?:gzip|deflate)$/.test(encoding)) {
    done(new GuardError("unreadable", "The body's Content-Encoding is not read. Use gzip or deflate."));
    return;
  }
  // Senders disagree on whether `deflate` has zlib's header, so the engines take both.
  const hasZlibHeader = raw.length >= 2 && (raw.readUInt8(0) & 0x0f) === 8 && raw.readUInt16BE(0) % 31 === 0;
  const decode = encoding.endsWith("gzip") ? gunzip : hasZlibHeader ? inflate : inflateRaw;
  decode(raw, { maxOutputLength: LIMITS.bodyBytes }, (error, content) => {
    if (!error) done(content);
    else
      done(
        error instanceof RangeError ? tooLarge() : new GuardError("unreadable", `The body is not valid ${encoding}.`),
      );
  });
}
