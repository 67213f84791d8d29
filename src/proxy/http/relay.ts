import type { IncomingMessage } from "node:http";
import { PassThrough } from "node:stream";
import type { Dispatcher } from "undici";
import { failureCode } from "../../cluster/nodes/upstream.ts";
import { GuardError } from "../../search/errors.ts";
import { hasBody } from "./body.ts";
import { buffersFull, CHUNK_OVERHEAD, type Lease } from "./buffers.ts";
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
  /** The media type of that body, where the edit changes it. */
  editedType?: string | undefined;
}

/** A held reply is there as bytes, as text and as the edited copy. */
const COPIES_OF_HELD_REPLY = 3;

interface HeldReply {
  headers: RawHeaders;
  chunks: Buffer[];
  lease: Lease;
  edit: (body: Buffer) => Buffer;
}

/** Sends the request to the cluster once, and its reply to the caller. */
export function relay(exchange: Exchange, forwarding: Forwarding = {}): void {
  const { request, response, services } = exchange;
  if (response.destroyed) return;
  const headers = headersToCluster(request.rawHeaders);
  const upload = !forwarding.body && hasBody(request) ? uploadOf(request) : undefined;
  services.upstream.dispatch(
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
  #abort: ((error?: Error) => void) | undefined;
  #resume: (() => void) | undefined;
  #waiting: { chunks: Buffer[]; isComplete: boolean } | undefined;
  #held: HeldReply | undefined;

  constructor(exchange: Exchange, forwarding: Forwarding, upload: PassThrough | undefined) {
    this.#exchange = exchange;
    this.#forwarding = forwarding;
    this.#upload = upload;
    // The engine cancels a search when its connection closes.
    exchange.response.on("close", () => this.#abort?.());
  }

  onConnect(abort: (error?: Error) => void): void {
    if (this.#exchange.response.destroyed) abort();
    else this.#abort = abort;
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    if (status < 200) return true;
    const { response, services } = this.#exchange;
    const { replyHeaders, lateHeaders, editReply } = this.#forwarding;
    const headers = headersToCaller(raw);
    if (replyHeaders) headers.push(...replyHeaders);
    this.#resume = resume;
    response.sendDate = false;
    if (editReply && status === 200)
      this.#held = { headers, chunks: [], lease: services.buffers.lease(response), edit: editReply };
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
    if (this.#held) this.#hold(this.#held, chunk);
    else if (!response.write(chunk)) {
      response.once("drain", () => this.#resume?.());
      return false;
    }
    return true;
  }

  #hold({ chunks, lease }: HeldReply, chunk: Buffer): void {
    if (lease.take(COPIES_OF_HELD_REPLY * chunk.length + CHUNK_OVERHEAD)) {
      chunks.push(chunk);
      return;
    }
    this.#held = undefined;
    this.#abort?.(buffersFull("this reply, which it has to edit. Ask for less, or leave out the rejected searches"));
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
      const body = this.#held.edit(Buffer.concat(this.#held.chunks.splice(0)));
      const { editedType } = this.#forwarding;
      const changes = { "content-length": String(body.length), ...(editedType && { "content-type": editedType }) };
      response.writeHead(200, withHeaders(this.#held.headers, changes)).end(body);
    } catch (error) {
      fail(this.#exchange, error);
    }
  }

  onError(error: Error): void {
    this.#release();
    if (this.#exchange.response.destroyed) return;
    const refusal = error instanceof GuardError ? error : this.#unanswered(error);
    refuse(this.#exchange, refusal, this.#forwarding.replyHeaders);
  }

  #unanswered(error: Error): GuardError {
    this.#exchange.services.upstreamLog.unanswered(error);
    return new GuardError("upstream-unreachable", `The cluster did not answer (${failureCode(error)}).`);
  }

  /** The connection now belongs to the next request. */
  #release(): void {
    this.#abort = this.#resume = undefined;
    this.#upload?.destroy();
  }
}
