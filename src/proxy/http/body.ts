import type { IncomingMessage } from "node:http";
import { GuardError } from "../../search/errors.ts";
import { LIMITS } from "../../search/limits.ts";
import { formatBytes, formatDuration } from "../../search/units.ts";
import { buffersFull, CHUNK_OVERHEAD, mostPerRequest } from "./buffers.ts";
import { decompress } from "./decompress.ts";
import { type Exchange, leaseOf } from "./exchange.ts";
import { GrowingBuffer } from "./growing-buffer.ts";
import { sendError } from "./own-answers.ts";
import { parsingCost } from "./parsing-cost.ts";
import { readParams } from "./url.ts";

export interface Body {
  /** As it came. Undefined for one that could not be held, which is left in the request's stream. */
  raw: Buffer | undefined;
  /** Decompressed, or why it cannot be read. */
  content: Buffer | GuardError;
  /** Gives back the memory that was set aside for its parsed form. */
  releaseParsed(): void;
}

type Inspect = (body: Body) => void;

const EMPTY = Buffer.alloc(0);

const unreadBody = (content: Body["content"], raw?: Buffer): Body => ({
  raw,
  content,
  releaseParsed() {},
});

/** This stands for a body that is left in the request's stream. */
export const UNREAD_BODY = unreadBody(EMPTY);

export const hasBody = ({ headers }: IncomingMessage): boolean =>
  headers["transfer-encoding"] !== undefined || Number(headers["content-length"]) > 0;

const tooLarge = (): GuardError =>
  new GuardError("body-too-large", `A search may take ${formatBytes(LIMITS.bodyBytes)}, once decompressed.`);

const tooIntricate = (): GuardError =>
  new GuardError(
    "body-too-large",
    `Once parsed, this body would take more than the ${formatBytes(mostPerRequest())} that a request may hold.`,
  );

const tooSlow = (): GuardError =>
  new GuardError("request-timeout", `A search's body must arrive within ${formatDuration(LIMITS.bodyMs)}.`);

const noRoom = (): GuardError => buffersFull("this search now. Send it again later");

/** Never calls back for a caller that leaves first, or that is too slow. */
export function readBody(exchange: Exchange, inspect: Inspect): void {
  const { request, response } = exchange;
  if (response.destroyed) return;
  if (!hasBody(request)) decode(exchange, EMPTY, inspect);
  else if (Number(request.headers["content-length"]) > LIMITS.bodyBytes) inspect(unreadBody(tooLarge()));
  // Most searches come with their headers, and need no listeners and no deadline.
  else if (request.complete && leaseOf(exchange).take(request.readableLength))
    decode(exchange, request.read() ?? EMPTY, inspect);
  else collect(exchange, inspect);
}

/** Counts a chunk against the limits. `length` is that of the body so far. */
function makeRoom(exchange: Exchange, chunk: Buffer, length: number): GuardError | undefined {
  if (length > LIMITS.bodyBytes) return tooLarge();
  return leaseOf(exchange).take(chunk.length + CHUNK_OVERHEAD) ? undefined : noRoom();
}

function collect(exchange: Exchange, inspect: Inspect): void {
  const { request, services } = exchange;
  const body = new GrowingBuffer();

  const stopReading = (): Buffer => {
    services.deadlines.clear(onTimeout);
    request.off("data", onData).off("end", onEnd).off("close", stopReading);
    return body.take();
  };
  const onTimeout = (): void => {
    stopReading();
    sendError(exchange, tooSlow(), ["connection", "close"]);
  };
  const onData = (chunk: Buffer): void => {
    body.add(chunk);
    const excess = makeRoom(exchange, chunk, body.length);
    if (!excess) return;
    request.pause().unshift(stopReading());
    inspect(unreadBody(excess));
  };
  const onEnd = (): void => decode(exchange, stopReading(), inspect);
  services.deadlines.set(onTimeout, LIMITS.bodyMs);
  request.on("data", onData).on("end", onEnd).on("close", stopReading);
}

function decode(exchange: Exchange, raw: Buffer, inspect: Inspect): void {
  const encoding = exchange.request.headers["content-encoding"]?.toLowerCase() || "identity";
  const done = (content: Buffer | GuardError): void => inspectWithin(exchange, raw, content, inspect);
  if (encoding === "identity" || raw.length === 0) done(raw);
  else decompress(raw, encoding, (chunk, length) => makeRoom(exchange, chunk, length), done);
}

/** A parsed body can cost forty times its bytes, and a search that waits for a measurement keeps it. */
function inspectWithin(exchange: Exchange, raw: Buffer, content: Body["content"], inspect: Inspect): void {
  const { request, response, url } = exchange;
  if (response.destroyed) return;
  const lease = leaseOf(exchange);
  const source = raw.length === 0 ? readParams(url).get("source") : undefined;
  const parsed = source === undefined ? content : Buffer.from(source);
  const cost = parsed instanceof GuardError ? 0 : parsingCost(parsed, request.headers["content-type"]);
  if (cost > 0 && !lease.take(cost)) inspect(unreadBody(lease.couldEverTake(cost) ? noRoom() : tooIntricate(), raw));
  else inspect({ raw, content, releaseParsed: () => lease.giveBack(cost) });
}
