import { randomBytes } from "node:crypto";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer, text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { DAY, parseDuration, SECOND } from "../src/search/units.ts";
import { listenOnOwnPort } from "./ports.ts";

// No engine that the tests can run has asynchronous search. This stands in for it, before a real `_search`.

export interface AsyncSearchOptions {
  /** The least time that a search takes. */
  delay?: number;
  /** The size of the partial aggregations that a failed search shows before its error. */
  partialBytes?: number;
}

export interface AsyncSearchFront {
  url: string;
  /** The searches that are running or stored, by id. */
  searches: ReadonlyMap<string, { result: unknown }>;
  options: AsyncSearchOptions;
  close(): Promise<void>;
}

interface Result {
  status: number;
  /** As the engine wrote it. */
  text: string;
  endedAt: number;
}

interface Search {
  id: string;
  owner: string | undefined;
  isOpenSearch: boolean;
  startedAt: number;
  expiresAt: number;
  isKept: boolean;
  cancel: AbortController;
  ended: Promise<void>;
  result: Result | undefined;
}

const SUBMIT = /^(\/[^/]+)?\/(_async_search|_plugins\/_asynchronous_search)$/;
const FETCH = /^\/(?:_async_search(\/status)?|_plugins\/_asynchronous_search)\/([^/]+)$/;
const OWN_PARAMS = ["wait_for_completion_timeout", "keep_alive", "keep_on_completion"];
const NOTHING_YET = {
  took: 1,
  timed_out: false,
  num_reduce_phases: 0,
  _shards: { total: 1, successful: 0, skipped: 0, failed: 0 },
  hits: { total: { value: 0, relation: "gte" }, max_score: null, hits: [] },
};

function send(response: ServerResponse, status: number, body: object | string, headers = {}): void {
  const type = { "content-type": "application/json", "x-elastic-product": "Elasticsearch" };
  response.writeHead(status, { ...type, ...headers }).end(typeof body === "string" ? body : JSON.stringify(body));
}

const sendError = (response: ServerResponse, status: number, type: string, reason: string): void =>
  send(response, status, { error: { root_cause: [{ type, reason }], type, reason }, status });

/** The parameter that a real submit would refuse, if any. */
const refusedIn = (params: URLSearchParams): string | undefined =>
  params.has("scroll")
    ? "scroll"
    : (params.get("pre_filter_shard_size") ?? "1") !== "1"
      ? "pre_filter_shard_size"
      : undefined;

/** Every other request goes through to the engine. */
export async function startAsyncSearch(engineUrl: string, options: AsyncSearchOptions = {}): Promise<AsyncSearchFront> {
  const searches = new Map<string, Search>();

  function forward(
    { method, headers }: IncomingMessage,
    path: string,
    body: Buffer,
    signal: AbortSignal,
  ): Promise<IncomingMessage> {
    const { "transfer-encoding": _chunked, connection: _own, ...rest } = headers;
    const sent = { method, path, signal, headers: { ...rest, "content-length": body.length } };
    return new Promise((resolve, reject) => request(engineUrl, sent, resolve).on("error", reject).end(body));
  }

  function forget(search: Search): void {
    search.cancel.abort();
    searches.delete(search.id);
  }

  /** In both forms, a failure comes after whatever was found before it. */
  function sendState(response: ServerResponse, search: Search, withId: boolean, isStatus = false): void {
    const { id, result, isOpenSearch } = search;
    const hasFailed = result !== undefined && result.status !== 200;
    const state = isOpenSearch
      ? { state: hasFailed ? "FAILED" : result ? "SUCCEEDED" : "RUNNING" }
      : { is_partial: !result || hasFailed, is_running: !result };
    const times = {
      start_time_in_millis: search.startedAt,
      expiration_time_in_millis: search.expiresAt,
      ...(!isOpenSearch && { completion_time_in_millis: result?.endedAt }),
    };
    const head = { id: withId || isOpenSearch ? id : undefined, ...state, ...times };
    const headers = isOpenSearch
      ? {}
      : { "x-elasticsearch-async-is-running": result ? "?0" : "?1", ...(withId && { "x-elasticsearch-async-id": id }) };
    if (isStatus) send(response, 200, { ...head, _shards: NOTHING_YET._shards, completion_status: result?.status });
    else if (result && !hasFailed)
      send(response, 200, `${JSON.stringify(head).slice(0, -1)},"response":${result.text}}`, headers);
    else {
      const aggregations =
        hasFailed && options.partialBytes ? { partial: { value: "x".repeat(options.partialBytes) } } : undefined;
      const failure = result && { error: JSON.parse(result.text).error };
      const partial = isOpenSearch && hasFailed ? undefined : { ...NOTHING_YET, aggregations };
      send(response, isOpenSearch ? 200 : (result?.status ?? 200), { ...head, response: partial, ...failure }, headers);
    }
  }

  async function submit(incoming: IncomingMessage, response: ServerResponse, url: URL, body: Buffer): Promise<void> {
    const [, index = "", endpoint] = SUBMIT.exec(url.pathname) ?? [];
    const [isOpenSearch, params] = [endpoint !== "_async_search", new URLSearchParams(url.searchParams)];
    const [wait = SECOND, keepAlive = 5 * DAY] = OWN_PARAMS.map((name) => parseDuration(params.get(name) ?? ""));
    const refused = refusedIn(params);
    if (refused)
      return sendError(response, 400, "action_request_validation_exception", `[${refused}] is not supported`);
    const target = index || (params.has("index") ? `/${params.get("index")}` : "");
    const isKept = params.get("keep_on_completion") === "true";
    for (const name of [...OWN_PARAMS, "index"]) params.delete(name);

    const [cancel, startedAt] = [new AbortController(), Date.now()];
    incoming.headers["accept-encoding"] = "identity";
    async function run(): Promise<void> {
      const reply = await forward(incoming, `${target}/_search?${params}`, body, cancel.signal);
      const given = await text(reply);
      await sleep(Math.max(0, startedAt + (options.delay ?? 0) - Date.now()));
      search.result = { status: reply.statusCode ?? 500, text: given, endedAt: Date.now() };
    }
    const id = `${randomBytes(16).toString("base64url")}==`;
    const owner = incoming.headers.authorization;
    const search: Search = {
      id,
      owner,
      isOpenSearch,
      startedAt,
      expiresAt: startedAt + keepAlive,
      isKept,
      cancel,
      ended: run().catch(() => {}),
      result: undefined,
    };
    searches.set(id, search);
    // Only while its submit waits does a search end with its connection.
    response.once("close", () => response.writableFinished || forget(search));
    await Promise.race([search.ended, sleep(wait, undefined, { ref: false })]);
    const { result } = search;
    const neverRan = result && result.status !== 200 && !result.text.includes("search_phase_execution_exception");
    if (result && (neverRan || !isKept)) searches.delete(id);
    if (neverRan) send(response, result.status, result.text);
    else sendState(response, search, !result || isKept);
  }

  async function fetch({ method, headers }: IncomingMessage, response: ServerResponse, url: URL): Promise<void> {
    const [, status, id = ""] = FETCH.exec(url.pathname) ?? [];
    const search = searches.get(decodeURIComponent(id));
    if (search && search.expiresAt <= Date.now()) forget(search);
    if (!search || !searches.has(search.id) || search.owner !== headers.authorization)
      return sendError(
        response,
        search?.isOpenSearch && searches.has(search.id) ? 403 : 404,
        "resource_not_found_exception",
        id,
      );
    if (method === "DELETE") {
      forget(search);
      return send(response, 200, { acknowledged: true });
    }
    const [wait = 0, keepAlive] = OWN_PARAMS.map((name) => parseDuration(url.searchParams.get(name) ?? ""));
    if (keepAlive !== undefined) search.expiresAt = Date.now() + keepAlive;
    if (wait > 0) await Promise.race([search.ended, sleep(wait, undefined, { ref: false })]);
    sendState(response, search, true, status !== undefined);
    // OpenSearch keeps a result only where that was asked for.
    if (search.isOpenSearch && search.result && !search.isKept) forget(search);
  }

  async function handle(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const [url, body] = [new URL(incoming.url ?? "/", "http://front"), await buffer(incoming)];
    if (incoming.method === "POST" && SUBMIT.test(url.pathname)) return submit(incoming, response, url, body);
    if (FETCH.test(url.pathname)) return fetch(incoming, response, url);
    const leaving = new AbortController();
    response.once("close", () => response.writableFinished || leaving.abort());
    const reply = await forward(incoming, incoming.url ?? "/", body, leaving.signal);
    reply.on("error", () => response.destroy()).pipe(response.writeHead(reply.statusCode ?? 500, reply.headers));
  }

  const server = createServer({ keepAliveTimeout: 0 }, (incoming, response) => {
    handle(incoming, response).catch(() => response.destroy());
  });
  await listenOnOwnPort(server);
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    searches,
    options,
    async close() {
      for (const search of searches.values()) forget(search);
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}
