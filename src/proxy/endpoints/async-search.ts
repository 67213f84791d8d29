import { deniesCaller } from "../../cluster/probes/refusal.ts";
import type { GuardError } from "../../search/errors.ts";
import type { Call } from "../call.ts";
import { Examination } from "../examination.ts";
import { BufferedReply } from "../http/buffered-reply.ts";
import type { RawHeaders } from "../http/headers.ts";
import { fail } from "../http/own-answers.ts";
import type { Forwarding } from "../http/relay.ts";
import type { Reply } from "../http/reply.ts";
import { type Item, isOwnerOf, type Run, UNKNOWN } from "../item.ts";
import { type Endpoint, headersFor, type Runs } from "./endpoint.ts";
import { isStatusPoll } from "./routes.ts";

const ID = /^\s*\{\s*"id"\s*:\s*"([^"\\]{1,2000})"/;
export const RUNNING = /"is_running"\s*:\s*true|"state"\s*:\s*"(?:INIT|RUNNING)"/;

/** Adds what only the reply to a submit or a poll shows. A statement's may be a table, with its state in headers. */
export function asyncRun(reply: Reply, head: string, run: Run): Run {
  const id = ID.exec(head)?.[1] ?? reply.header("x-elasticsearch-async-id") ?? reply.header("async-id");
  const isRunning =
    RUNNING.test(head) ||
    reply.header("x-elasticsearch-async-is-running") === "?1" ||
    reply.header("async-running") === "true";
  // A slice would keep the whole head alive.
  const asyncId = id && Buffer.from(id).toString();
  return isRunning && run.kind !== "over-limit" ? { kind: "running", asyncId } : { ...run, asyncId };
}

/** A request for the result of a search that was submitted through the guard. Its trial ends here. */
export class PollEndpoint implements Endpoint {
  readonly items: readonly [Item];
  readonly #call: Call;
  #reply: BufferedReply | undefined;

  constructor(call: Call, submitted: Item) {
    this.#call = call;
    this.items = [{ ...submitted }];
  }

  forwarding = (): Forwarding => ({});

  async outcomes(reply: Reply): Promise<Runs> {
    const [item] = this.items;
    this.#reply = new BufferedReply(this.#call, reply);
    return [[item, await this.#read(this.#reply)]];
  }

  async discard(): Promise<void> {
    this.#reply?.drop();
  }

  /** Whoever the cluster does not give the result learns nothing of it here either. */
  headers(): RawHeaders {
    const [{ decision, proof }] = this.items;
    const isResult = this.#reply && !this.#isDelete && !this.#isStatus && (this.#reply.reply.status === 200 || proof);
    return isResult ? headersFor(this.#call, decision) : [];
  }

  write(): void {
    const [{ answer }] = this.items;
    if (answer instanceof Error && !(this.#isDelete && this.#reply)) {
      this.#reply?.drop();
      fail(this.#call, answer, this.headers());
    } else this.#reply?.passOn(this.headers());
  }

  get #isDelete(): boolean {
    return this.#call.request.method === "DELETE";
  }

  get #isStatus(): boolean {
    return isStatusPoll(this.#call.url);
  }

  /** Any replica may have cancelled the search. Only its owner is told. */
  async #whyDeleted(): Promise<GuardError | undefined> {
    const [{ submission }, { caller, services }] = [this.items[0], this.#call];
    if (!submission || !isOwnerOf(caller, submission)) return undefined;
    return submission.error ?? (await services.submissions.shared?.read(submission.id))?.submission?.error;
  }

  async #read(buffered: BufferedReply): Promise<Run> {
    const { reply } = buffered;
    const error = reply.status === 404 && (await this.#whyDeleted());
    if (error) return { kind: "failed", error };
    // A caller that may not see the search is told 401, 403 or 404 while it runs.
    if (deniesCaller(reply.status)) return { kind: "running" };
    if (this.#isDelete) return reply.status === 200 ? UNKNOWN : { kind: "running" };
    const examination = new Examination(this.items[0].decision?.trial, reply.status, buffered.isJson);
    const run = await examination.of(buffered);
    const state = asyncRun(reply, examination.head ?? "", run);
    // A status holds no result, so the search stays open for the poll that fetches that.
    if (this.#isStatus && state.kind !== "running") return { kind: "running" };
    // A cluster that is too busy to answer the poll says nothing of the search.
    return state.kind === "failed" && reply.status >= 429 && !state.asyncId ? { kind: "running" } : state;
  }
}
