import type { IncomingMessage } from "node:http";
import { PassThrough } from "node:stream";
import type { Dispatcher } from "undici";
import { failureCode } from "../cluster/upstream.ts";
import { GuardError } from "../search/errors.ts";
import { hasBody } from "./body.ts";
import type { Exchange } from "./exchange.ts";
import { type HeaderChanges, headersToCaller, headersToCluster, type RawHeaders, withHeaders } from "./headers.ts";
import { fail, refuse } from "./replies.ts";

/** How what is relayed differs from what came. */
export interface Forwarding {
  url?: string;
  /** Without it, the caller's body streams through. */
  body?: Buffer | undefined;
  headers?: HeaderChanges;
  /** Added to the reply. */
  replyHeaders?: RawHeaders;
  /** Added to the reply, which waits for them. */
  lateHeaders?: Promise<RawHeaders>;
  /** Has a 200 buffered, and gives the body to send instead. */
  editReply?: ((body: Buffer) => Buffer) | undefined;
}

/** Sends the request to the cluster once, and its reply to the caller. */
export function relay(exchange: Exchange, forwarding: Forwarding = {}): void {
  const { request, response, services } = exchange;
  if (response.destroyed) return;
  const headers = headersToCluster(request.rawHeaders);
  const upload = !forwarding.body && hasBody(request) ? uploadOf(request) : undefined;
  services.upstream.next().dispatch(
    {
      method: request.method as string,
      path: forwarding.url ?? exchange.url,
      headers: forwarding.headers ? withHeaders(headers, forwarding.headers) : headers,
      body: forwarding.body ?? upload,
      // undici would close the connection after a HEAD, or a GET with a body.
      reset: false,
      idempotent: false,
    },
    new ReplyRelay(exchange, forwarding, upload),
  );
}

/** undici destroys a body that it cannot finish sending. The caller's stream must outlive that, to get the answer. */
function uploadOf(request: IncomingMessage): PassThrough {
  return request
    .pipe(new PassThrough())
    .on("error", () => {})
    .on("close", () => request.resume());
}

/** Uses undici's older callbacks, as the newer ones parse every reply's headers into an object. */
class ReplyRelay implements Dispatcher.DispatchHandler {
  readonly #exchange: Exchange;
  readonly #forwarding: Forwarding;
  readonly #upload: PassThrough | undefined;
  #abort: (() => void) | undefined;
  #resume: (() => void) | undefined;
  #waiting: { chunks: Buffer[]; isComplete: boolean } | undefined;
  #held: { headers: RawHeaders; chunks: Buffer[]; edit: (body: Buffer) => Buffer } | undefined;

  constructor(exchange: Exchange, forwarding: Forwarding, upload: PassThrough | undefined) {
    this.#exchange = exchange;
    this.#forwarding = forwarding;
    this.#upload = upload;
    // The engine cancels a search when its connection closes.
    exchange.response.on("close", () => this.#abort?.());
  }

  onConnect(abort: () => void): void {
    if (this.#exchange.response.destroyed) abort();
    else this.#abort = abort;
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    if (status < 200) return true;
    const { response } = this.#exchange;
    const { replyHeaders, lateHeaders, editReply } = this.#forwarding;
    const headers = headersToCaller(raw);
    if (replyHeaders) headers.push(...replyHeaders);
    this.#resume = resume;
    response.sendDate = false;
    if (editReply && status === 200) this.#held = { headers, chunks: [], edit: editReply };
    else if (lateHeaders) this.#beginLate(status, headers, lateHeaders);
    else response.writeHead(status, headers);
    return true;
  }

  #beginLate(status: number, headers: RawHeaders, lateHeaders: Promise<RawHeaders>): void {
    const { response } = this.#exchange;
    const waiting = { chunks: [], isComplete: false };
    this.#waiting = waiting;
    lateHeaders
      .then((late) => {
        this.#waiting = undefined;
        if (response.headersSent || response.destroyed) return;
        response.writeHead(status, [...headers, ...late]);
        for (const chunk of waiting.chunks) response.write(chunk);
        if (waiting.isComplete) response.end();
        else this.#resume?.();
      })
      .catch((error) => fail(this.#exchange, error));
  }

  onData(chunk: Buffer): boolean {
    const { response } = this.#exchange;
    if (this.#waiting) {
      this.#waiting.chunks.push(chunk);
      return false;
    }
    if (this.#held) this.#held.chunks.push(chunk);
    else if (!response.write(chunk)) {
      response.once("drain", () => this.#resume?.());
      return false;
    }
    return true;
  }

  onComplete(): void {
    this.#release();
    const { response } = this.#exchange;
    if (this.#waiting) {
      this.#waiting.isComplete = true;
      return;
    }
    if (!this.#held) return void response.end();
    try {
      const body = this.#held.edit(Buffer.concat(this.#held.chunks));
      response.writeHead(200, withHeaders(this.#held.headers, { "content-length": String(body.length) })).end(body);
    } catch (error) {
      fail(this.#exchange, error);
    }
  }

  onError(error: Error): void {
    this.#release();
    const { response, services } = this.#exchange;
    if (response.destroyed) return;
    const code = failureCode(error);
    services.log.warn({ code, reason: error.message }, "the cluster did not answer");
    const refusal = new GuardError("upstream-unreachable", `The cluster did not answer (${code}).`);
    refuse(this.#exchange, refusal, this.#forwarding.replyHeaders);
  }

  /** The connection now belongs to the next request. */
  #release(): void {
    this.#abort = this.#resume = undefined;
    this.#upload?.destroy();
  }
}
