import { askAs } from "../../cluster/probes/send-probe.ts";
import { applyPathFilter, readPathFilter } from "../../search/filter-path.ts";
import { toJsonText } from "../../search/formats.ts";
import { asIncomplete } from "../../search/incomplete.ts";
import { parseDocument } from "../../search/json.ts";
import { toBoolean } from "../../search/numbers.ts";
import type { Search } from "../../search/search.ts";
import type { Call } from "../call.ts";
import { Examination, widenedFilter } from "../examination.ts";
import { BufferedReply } from "../http/buffered-reply.ts";
import type { RawHeaders } from "../http/headers.ts";
import { answer, fail } from "../http/own-answers.ts";
import type { Forwarding } from "../http/relay.ts";
import type { Reply } from "../http/reply.ts";
import { changedParams, without, withParams } from "../http/url.ts";
import type { Item } from "../item.ts";
import { rewriteOf } from "../template.ts";
import { asyncRun } from "./async-search.ts";
import { changesForJson, contentOf, replyFormatOf } from "./content.ts";
import { type Endpoint, headersFor, type Runs } from "./endpoint.ts";
import { inReplyFormat, withStatus } from "./reply-format.ts";
import { mayBeAsync, withTargets } from "./routes.ts";

/** The body as a search of that kind. Throws a `GuardError`. */
export function readSearch(call: Call, kind: Search["kind"]): Search {
  const { bytes, format } = contentOf(call);
  const text = bytes.length > 0 ? toJsonText(bytes, format, call.services.cluster.facts.engine) : "{}";
  // Here the engine refuses `q`, so it must stay in the URL.
  const refusesQuery = kind === "index-filter" || (kind === "count" && bytes.length > 0);
  const params = refusesQuery ? without(call.params, "q") : call.params;
  return { kind, targets: call.targets, params, text, body: parseDocument(text).body };
}

/** A program that has its result kept will come back for it. Kibana keeps one for its sessions, and does without. */
export const expectsId = ({ params, policy }: Item): boolean =>
  toBoolean(params.get("keep_on_completion") || params.has("keep_on_completion")) === true &&
  policy?.caller !== "panel";

export function searchItem(call: Call): Item {
  const { endpoint } = call.route;
  const kind = endpoint === "count" || endpoint === "index-filter" ? endpoint : "search";
  const parse = (): Search => {
    if (replyFormatOf(call) === "smile" || (endpoint === "async-search" && expectsId(item)))
      item.restriction = "no-split";
    return readSearch(call, kind);
  };
  const item: Item = { kind, targets: call.targets, params: call.params, parse };
  return item;
}

/** A request that holds one search, count or statement. */
export class SearchEndpoint implements Endpoint {
  readonly items: readonly [Item];
  readonly #call: Call;
  #reply: BufferedReply | undefined;
  #head = "";
  /** The caller's `filter_path`, where it could hide the proof. The guard then applies it itself. */
  #filter: string | undefined;

  constructor(call: Call, item: Item) {
    this.#call = call;
    this.items = [item];
  }

  forwarding(): Forwarding {
    const call = this.#call;
    const item = this.items[0];
    const forwarding = rewritten(call, item) ?? { body: call.body.raw };
    this.#filter = hidingFilter(call, item);
    if (this.#filter === undefined) return forwarding;
    const widened = new Map([["filter_path", widenedFilter(this.#filter, "", ["_scroll_id", "aggregations"])]]);
    return { ...forwarding, url: withParams(forwarding.url ?? call.url, widened) };
  }

  async outcomes(reply: Reply): Promise<Runs> {
    const call = this.#call;
    const item = this.items[0];
    this.#reply = new BufferedReply(call, reply);
    this.#head = "";
    const trial = item.decision?.trial;
    const isAsync = mayBeAsync(call);
    const examination = new Examination(trial, reply.status, this.#reply.isJson);
    const run = await examination.of(this.#reply);
    this.#head = examination.head ?? "";
    return [[item, isAsync ? asyncRun(reply, this.#head, run) : run]];
  }

  discard(): Promise<void> {
    this.#reply?.drop();
    return closeScroll(this.#call, this.#head);
  }

  headers(): RawHeaders {
    return headersFor(this.#call, this.items[0].decision);
  }

  write(): void | Promise<void> {
    const call = this.#call;
    const reply = this.#reply;
    const given = this.items[0].answer;
    if (given instanceof Error) return fail(call, given, this.headers());
    if (Buffer.isBuffer(given)) return this.#writeJoined(given);
    const incomplete = this.items[0].decision?.incomplete;
    if (incomplete && reply?.reply.status === 200)
      return reply.whole().then((whole) => reply.replace(asIncomplete(whole, incomplete), this.headers()));
    if (this.#filter === undefined || reply?.reply.status !== 200) return reply?.passOn(this.headers());
    return reply.whole().then((whole) => reply.replace(filtered(whole, this.#filter), this.headers()));
  }

  #writeJoined(joined: Buffer): void {
    const call = this.#call;
    const hasStatus = call.route.endpoint === "template" && call.services.cluster.facts.engine.name === "opensearch";
    const { body, type } = inReplyFormat(
      call,
      filtered(hasStatus ? withStatus(joined) : joined, call.params.get("filter_path")),
    );
    answer(call, 200, body, this.headers(), type);
  }
}

export const filtered = (json: Buffer, filter: string | undefined): Buffer =>
  filter ? Buffer.from(applyPathFilter(String(json), readPathFilter(filter)) ?? "{}") : json;

function hidingFilter(call: Call, { decision }: Item): string | undefined {
  const trial = decision?.trial;
  const filter = trial?.isInDoubt ? call.params.get("filter_path") : undefined;
  if (!filter || mayBeAsync(call) || call.caller.credentials === "signed") return undefined;
  const isNeeded = trial?.countsUpTo !== undefined || call.services.cluster.facts.engine.counts === "shard";
  return isNeeded && replyFormatOf(call) === "json" ? filter : undefined;
}

function rewritten(call: Call, item: Item): Forwarding | undefined {
  const search = rewriteOf(item);
  if (!search) return undefined;
  const json = changesForJson(call);
  const judged = item.templateOptions ? item.params : (item.search?.params ?? item.params);
  const changes = new Map([...changedParams(judged, search.params), ...json.params]);
  const retargeted = search.targets.join() !== item.targets.join();
  if (retargeted) changes.set("index", undefined);
  return {
    url: withParams(retargeted ? withTargets(call.url, call.route, search.targets) : call.url, changes),
    headers: json.headers,
    body: Buffer.from(search.text),
  };
}

/** The caller will never see this scroll's id, and it would hold its segments until it expired. */
async function closeScroll({ caller, services }: Call, head: string): Promise<void> {
  const id = /_scroll_id"?\s*:\s*"([\w=-]+)"/.exec(head)?.[1];
  if (id === undefined) return;
  const question = { method: "DELETE", path: "/_search/scroll", body: JSON.stringify({ scroll_id: [id] }) } as const;
  // A context that cannot be closed expires by itself.
  await askAs(caller, services.upstream, question).catch(() => {});
}
