import type { Transform, Writable } from "node:stream";
import { createBrotliDecompress, createGzip, createUnzip } from "node:zlib";
import { buffersFull, CHUNK_OVERHEAD, type Lease } from "./buffers.ts";
import { type Exchange, newLease } from "./exchange.ts";
import { type RawHeaders, withHeaders } from "./headers.ts";
import type { Reply } from "./reply.ts";

const DECODERS: Record<string, (() => Transform) | undefined> = {
  gzip: createUnzip,
  deflate: createUnzip,
  br: createBrotliDecompress,
};

/** A reply that is edited is there as it came, as text and as the edited copy. */
const COPIES = 3;
/** The head of a reply is looked at for a moment only, and is spared the count. */
const UNCOUNTED_BYTES = 64 * 1024;

export const noRoomForReply = (): Error => buffersFull("this reply, which it has to edit. Ask for less");

/** A reply whose body is looked at, decompressed, and can still be passed on as it came. */
export class BufferedReply {
  readonly reply: Reply;
  /** Decompressed. */
  readonly parts: Buffer[] = [];
  length = 0;
  isWhole = false;
  readonly #exchange: Exchange;
  readonly #raw: Buffer[] = [];
  readonly #encoding: string | undefined;
  #decoder: Transform | undefined;
  #lease: Lease | undefined;
  #isFull = false;

  constructor(exchange: Exchange, reply: Reply) {
    this.#exchange = exchange;
    this.reply = reply;
    this.#encoding = reply.header("content-encoding")?.toLowerCase().replace("identity", "") || undefined;
  }

  get isJson(): boolean {
    return this.reply.header("content-type")?.includes("json") ?? true;
  }

  /** Holds one more part, and gives it. Undefined at the end, and where there is no room for more. */
  async more(): Promise<Buffer | undefined> {
    if (this.#isFull || (this.#encoding && !DECODERS[this.#encoding])) return undefined;
    const raw = await this.reply.read();
    this.isWhole = raw === undefined;
    if (!raw) return undefined;
    this.#raw.push(raw);
    const part = this.#encoding ? await this.#decode(raw) : raw;
    this.parts.push(part);
    this.length += part.length;
    if (this.length > UNCOUNTED_BYTES) {
      this.#lease ??= newLease(this.#exchange);
      this.#isFull = !this.#lease.take(COPIES * part.length + CHUNK_OVERHEAD);
    }
    return part;
  }

  /** Whether all of it is held. */
  async holdUpTo(bytes: number): Promise<boolean> {
    while (this.length <= bytes && (await this.more()));
    return this.isWhole;
  }

  async whole(): Promise<Buffer> {
    if (await this.holdUpTo(Infinity)) return this.held();
    this.drop();
    throw noRoomForReply();
  }

  held(): Buffer {
    return this.parts.length === 1 ? (this.parts[0] as Buffer) : Buffer.concat(this.parts, this.length);
  }

  /** The whole body, of which no more is held from here on. */
  async *stream(): AsyncGenerator<Buffer> {
    this.#raw.length = 0;
    yield* this.parts.splice(0);
    this.#lease?.end();
    for (let raw = await this.reply.read(); raw; raw = await this.reply.read()) {
      yield this.#encoding ? await this.#decode(raw) : raw;
    }
  }

  passOn(extra: RawHeaders): void {
    this.#decoder?.destroy();
    this.reply.passOn(extra, this.#raw);
  }

  /** Answers with its status and headers, and another body. */
  replace(body: Buffer, extra: RawHeaders, type?: string): void {
    const changes = {
      "content-length": String(body.length),
      "content-encoding": undefined,
      ...(type && { "content-type": type }),
    };
    this.#writeHead(withHeaders(this.reply.headers, changes).concat(extra));
    this.#exchange.response.end(body);
  }

  /** Answers with its status and headers, and gives the stream for another body. */
  replaceStreaming(extra: RawHeaders): Writable {
    const isGzip = this.#encoding === "gzip";
    const changes = { "content-length": undefined, "content-encoding": isGzip ? "gzip" : undefined };
    this.#writeHead(withHeaders(this.reply.headers, changes).concat(extra));
    const { response } = this.#exchange;
    if (!isGzip) return response;
    const gzip = createGzip({ level: 3 });
    gzip.pipe(response.once("close", () => gzip.destroy()));
    return gzip;
  }

  drop(): void {
    this.#decoder?.destroy();
    this.#lease?.end();
    this.reply.drop();
  }

  #writeHead(headers: RawHeaders): void {
    this.#exchange.response.sendDate = false;
    this.#exchange.response.writeHead(this.reply.status, headers);
  }

  /** Bytes that do not decompress give nothing, and are the caller's to complain of. */
  #decode(raw: Buffer): Promise<Buffer> {
    this.#decoder ??= DECODERS[this.#encoding ?? ""]?.().on("error", () => {});
    const decoder = this.#decoder;
    const parts: Buffer[] = [];
    return new Promise((resolve) => {
      const take = (part: Buffer): void => void parts.push(part);
      const done = (): void => {
        decoder?.off("data", take).off("error", done).pause();
        for (let rest = decoder?.read(); rest; rest = decoder?.read()) parts.push(rest);
        resolve(Buffer.concat(parts));
      };
      if (!decoder || decoder.destroyed) done();
      else decoder.on("data", take).once("error", done).resume().write(raw, done);
    });
  }
}
