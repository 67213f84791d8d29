import { askAs, pathTo } from "../../cluster/probes/send-probe.ts";
import { writeMediaType } from "../../search/formats.ts";
import { asIncomplete } from "../../search/incomplete.ts";
import { PARAM_ROLES } from "../../search/roles.ts";
import type { Unparsed } from "../../search/search.ts";
import type { Call } from "../call.ts";
import { timeLeftFor, tooSlowToHold } from "../deadline.ts";
import { Examination } from "../examination.ts";
import { BufferedReply } from "../http/buffered-reply.ts";
import type { RawHeaders } from "../http/headers.ts";
import { answer } from "../http/own-answers.ts";
import type { Forwarding } from "../http/relay.ts";
import type { Reply } from "../http/reply.ts";
import { withParams } from "../http/url.ts";
import { type Item, isPolled } from "../item.ts";
import { rewriteOf } from "../template.ts";
import { type Endpoint, headersFor, type Runs } from "./endpoint.ts";
import { compatibilityOf, inReplyFormat } from "./reply-format.ts";
import { asyncPathsOf, isOpenSearchForm } from "./routes.ts";
import { expectsId, filtered } from "./search.ts";

const CLOSING = Buffer.from("}");

/**
 * The submit or a poll of an asynchronous search. Mostly that is `usual`'s own business. But the guard issues no ids, so
 * an answer that it has to join, edit or ask for again is given at once, as that of a search that has finished.
 */
export class InlineResultEndpoint implements Endpoint {
  readonly items: readonly Item[];
  readonly #call: Call;
  readonly #usual: Endpoint;
  readonly #item: Item;
  /** To a plain `_search` in the asynchronous one's place. Null until it comes. */
  #plain: BufferedReply | null | undefined;
  /** Of a search that has failed on the bucket limit, and that the cluster still stores. */
  #failedId: string | undefined;

  constructor(call: Call, usual: Endpoint) {
    this.#call = call;
    this.#usual = usual;
    this.items = usual.items;
    this.#item = usual.items[0] as Item;
  }

  forwarding(items: readonly Item[]): Forwarding {
    const [call, item] = [this.#call, this.#item];
    const isPlain = call.route.endpoint === "poll" ? !isPolled(item) : item.decision?.incomplete !== undefined;
    this.#plain = isPlain ? null : undefined;
    if (isPlain) {
      call.execution.cancelAfter(timeLeftFor("capped", call), tooSlowToHold());
      return asPlainSearch(call, rewriteOf(item) ?? (item.search as Unparsed));
    }
    const forwarding = this.#usual.forwarding(items);
    // A poll may reach a replica that does not know the search, so a panel's trial is given time to fail in its submit.
    const isTrial =
      item.decision?.isUntried &&
      item.policy?.buckets.capShowsAs === "failure" &&
      call.caller.credentials === "reusable";
    if (!isTrial || call.route.endpoint === "poll") return forwarding;
    const wait = `${Math.max(1, Math.floor(timeLeftFor("trial", call)))}ms`;
    return {
      ...forwarding,
      url: withParams(forwarding.url ?? call.url, new Map([["wait_for_completion_timeout", wait]])),
    };
  }

  async outcomes(reply: Reply, items: readonly Item[]): Promise<Runs> {
    if (this.#plain === undefined) {
      const runs = (await this.#usual.outcomes(reply, items)) as Runs;
      const run = runs[0]?.[1];
      this.#failedId = run?.kind === "over-limit" ? run.asyncId : undefined;
      return runs;
    }
    this.#plain = new BufferedReply(this.#call, reply);
    return [[this.#item, await new Examination(this.#item.decision?.trial, reply.status).of(this.#plain)]];
  }

  async discard(): Promise<void> {
    const [call, item, id] = [this.#call, this.#item, this.#failedId];
    this.#plain?.drop();
    this.#failedId = undefined;
    if (call.request.method === "DELETE") return;
    await this.#usual.discard?.();
    // Whoever has the id may come back for the rejection, or for the result that it had kept.
    const isAwaited = call.route.endpoint === "poll" && (item.answer instanceof Error || expectsId(item));
    const path = id && !isAwaited ? (item.submission?.paths ?? asyncPathsOf(call, id)).result : undefined;
    // One that cannot be deleted expires by itself.
    if (path) await askAs(call.caller, call.services.upstream, { method: "DELETE", path }).catch(() => {});
  }

  headers(): RawHeaders {
    const isOwn = this.#plain !== undefined || Buffer.isBuffer(this.#item.answer);
    return isOwn ? headersFor(this.#call, this.#item.decision) : this.#usual.headers();
  }

  async write(): Promise<void> {
    const [plain, { answer: given, decision }] = [this.#plain, this.#item];
    if (Buffer.isBuffer(given)) return this.#writeFinished(given);
    if (!plain || given !== "cluster") return this.#usual.write();
    if (plain.reply.status !== 200) return plain.passOn(this.headers());
    const whole = await plain.whole();
    this.#writeFinished(decision?.incomplete ? asIncomplete(whole, decision.incomplete) : whole);
  }

  #writeFinished(response: Buffer): void {
    const [call, now] = [this.#call, Date.now()];
    const id = call.route.endpoint === "poll" ? this.#item.submission?.id : undefined;
    const times = {
      start_time_in_millis: now - Math.round(performance.now() - call.startedAt),
      expiration_time_in_millis: now,
    };
    const isOpenSearch = isOpenSearchForm(call.url);
    const state = isOpenSearch
      ? { state: "SUCCEEDED", ...times }
      : { is_partial: false, is_running: false, ...times, completion_time_in_millis: now };
    const opening = Buffer.from(`${JSON.stringify({ id, ...state }).slice(0, -1)},"response":`);
    const { body, type } = inReplyFormat(
      call,
      filtered(Buffer.concat([opening, response, CLOSING]), call.params.get("filter_path")),
    );
    const own = isOpenSearch
      ? []
      : ["X-Elasticsearch-Async-Is-Running", "?0", ...(id ? ["X-Elasticsearch-Async-Id", id] : [])];
    answer(call, 200, body, [...this.headers(), ...own], type);
  }
}

/** It stores nothing, and ends with its connection. */
function asPlainSearch(call: Call, { targets, params, text }: Unparsed): Forwarding {
  const query = new URLSearchParams([...params].filter(([name]) => PARAM_ROLES.get(name) !== "reply"));
  const type = writeMediaType({ format: "json", compatibleWith: compatibilityOf(call) });
  return {
    method: "POST",
    url: pathTo(targets, `_search?${query}`),
    headers: { "content-type": type, accept: type, "content-encoding": undefined, "content-length": undefined },
    body: Buffer.from(text),
  };
}
