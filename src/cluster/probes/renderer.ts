import { setMaxListeners } from "node:events";
import { GuardError } from "../../search/errors.ts";
import { parseDocument } from "../../search/json.ts";
import { LIMITS } from "../../search/limits.ts";
import type { Search } from "../../search/search.ts";
import { formatBytes } from "../../search/units.ts";
import { failureCode, type Upstream } from "../nodes/upstream.ts";
import type { Identity } from "./identity.ts";
import { Refusal } from "./send-probe.ts";
import { Slots } from "./slots.ts";

const RENDERS_PER_REQUEST = 4;
const OPENING = /^\s*\{\s*"template_output"\s*:/;

/** Has the cluster render the templates of one request, as its caller. Together they get the limits of one body. */
export class Renderer {
  readonly #upstream: Upstream;
  readonly #identity: Identity;
  readonly #slots = new Slots(RENDERS_PER_REQUEST);
  readonly #ending = new AbortController();
  #bytesLeft: number = LIMITS.bodyBytes;
  #valuesLeft: number = LIMITS.values;

  constructor(upstream: Upstream, identity: Identity) {
    this.#upstream = upstream;
    this.#identity = identity;
    setMaxListeners(0, this.#ending.signal);
  }

  readonly stop = (): void => this.#ending.abort();

  /** Fails with a `Refusal` that holds the cluster's own error, or with a `GuardError`. */
  async render(template: string): Promise<Pick<Search, "text" | "body">> {
    if (this.#identity.credentials === "single-use") throw cannotRender("the caller's credentials work only once");
    const reply = await this.#slots.run(this.#ending.signal, () => this.#ask(template));
    // The engines paste the output into their reply unparsed, comments and mistakes included.
    const opening = OPENING.exec(reply)?.[0];
    if (!opening) throw cannotRender("the cluster's answer holds no template_output");
    const text = reply.slice(opening.length, reply.lastIndexOf("}"));
    const { body, values } = parseDocument(text, this.#valuesLeft);
    this.#valuesLeft -= values;
    return { text, body };
  }

  async #ask(body: string): Promise<string> {
    const { headers, credentials } = this.#identity;
    const { signal } = this.#ending;
    try {
      const reply = await this.#upstream.request({ method: "POST", path: "/_render/template", headers, body, signal });
      const bytes = await this.#read(reply.body);
      const status = reply.statusCode;
      if (status === 200) return bytes.toString();
      if (credentials === "signed" && (status === 401 || status === 403)) throw cannotRender("the guard cannot sign");
      const refusal = new Refusal(status, reply.headers, bytes);
      // Each further try with bad credentials would count toward locking the account.
      if (status === 401) this.#ending.abort(refusal);
      throw refusal;
    } catch (error) {
      if (error instanceof Refusal || error instanceof GuardError) throw error;
      throw new GuardError("upstream-unreachable", `The cluster did not answer (${failureCode(error as Error)}).`);
    }
  }

  async #read(body: AsyncIterable<Buffer>): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of body) {
      this.#bytesLeft -= chunk.length;
      if (this.#bytesLeft < 0) {
        throw new GuardError("body-too-large", `A search may take ${formatBytes(LIMITS.bodyBytes)}, once rendered.`);
      }
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }
}

const cannotRender = (reason: string): GuardError =>
  new GuardError("unreadable", `The template cannot be rendered: ${reason}.`);
