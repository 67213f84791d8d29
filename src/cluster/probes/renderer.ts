import { UnusableReply } from "../../measure/probe.ts";
import { GuardError } from "../../search/errors.ts";
import { parseDocument } from "../../search/json.ts";
import { LIMITS } from "../../search/limits.ts";
import type { Search } from "../../search/search.ts";
import { formatBytes } from "../../search/units.ts";
import type { Caller } from "../caller.ts";
import { type Upstream, unreachable } from "../nodes/upstream.ts";
import { Refusal } from "./refusal.ts";
import { askAs } from "./send-probe.ts";
import { Slots } from "./slots.ts";

const RENDERS_PER_REQUEST = 4;
const OPENING = /^\s*\{\s*"template_output"\s*:/;

interface RendererOptions {
  upstream: Upstream;
  caller: Caller;
  /** The guard's own, if it has any. */
  own: Caller | undefined;
  signal: AbortSignal;
  /** Counts a part of a rendered search against the buffers, or throws. */
  hold(chunk: Buffer): void;
}

/** Has the cluster render the templates of one request. Together they get the limits of one body. */
export class Renderer {
  readonly #options: RendererOptions;
  readonly #slots = new Slots(RENDERS_PER_REQUEST);
  #bytesLeft: number = LIMITS.bodyBytes;
  #valuesLeft: number = LIMITS.values;

  constructor(options: RendererOptions) {
    this.#options = options;
  }

  /**
   * Undefined where nobody here has the privilege, which OpenSearch keeps apart from that of running a template.
   * Fails with a `Refusal` that holds the cluster's own error, or with a `GuardError`.
   */
  async render(template: string): Promise<Pick<Search, "text" | "body"> | undefined> {
    const reply = await this.#slots.run(this.#options.signal, () => this.#ask(template));
    if (reply === undefined) return undefined;
    // The engines paste the output into their reply unparsed, comments and mistakes included.
    const opening = OPENING.exec(reply)?.[0];
    if (!opening) throw cannotRender("the cluster's answer holds no template_output");
    const text = reply.slice(opening.length, reply.lastIndexOf("}"));
    const { body, values } = parseDocument(text, this.#valuesLeft);
    this.#valuesLeft -= values;
    return { text, body };
  }

  async #ask(template: string): Promise<string | undefined> {
    const { caller, own } = this.#options;
    try {
      return await this.#askAs(caller, template);
    } catch (error) {
      const isForbidden = error instanceof Refusal && error.status === 403;
      if (!isForbidden && !(error instanceof UnusableReply)) throw error;
      if (!own && !isForbidden) throw cannotRender("the caller's credentials hold for its own request alone");
    }
    // Rendering reads no document. What the cluster tells the guard of a mistake is not the caller's to hear.
    return (
      own && this.#askAs(own, template).catch((error) => (error instanceof Refusal ? undefined : Promise.reject(error)))
    );
  }

  async #askAs(caller: Caller, body: string): Promise<string> {
    const { signal } = this.#options;
    try {
      return await askAs(caller, this.#options.upstream, {
        method: "POST",
        path: "/_render/template",
        body,
        signal,
        admit: this.#admit,
      });
    } catch (error) {
      if (error instanceof Refusal || error instanceof GuardError || error instanceof UnusableReply) throw error;
      throw unreachable(error as Error);
    }
  }

  readonly #admit = (chunk: Buffer): void => {
    this.#bytesLeft -= chunk.length;
    if (this.#bytesLeft < 0)
      throw new GuardError("body-too-large", `A search may take ${formatBytes(LIMITS.bodyBytes)}, once rendered.`);
    this.#options.hold(chunk);
  };
}

const cannotRender = (reason: string): GuardError =>
  new GuardError("unreadable", `The template cannot be rendered: ${reason}.`);
