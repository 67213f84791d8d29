import { text } from "node:stream/consumers";
import { describe } from "vitest";
import { guardedStub, ndjson } from "./fixtures.ts";

export const CAUSE = { type: "too_many_buckets_exception", reason: "Must be less than or equal to: [65536]" };
export const failure = (cause, status) => ({
  error: { type: "search_phase_execution_exception", caused_by: cause },
  status,
});
export const REFUSAL = failure(CAUSE, 503);
export const ANSWER = { took: 1, hits: { hits: [] }, status: 200 };

/** Stands before the search in an `_msearch`, and is answered with more than the guard holds. */
const EXPORT = { size: 10_000 };
const EXPORTED = { ...ANSWER, hits: { hits: ["x".repeat(9 * 2 ** 20)] } };

const asTemplate = (search) => ({ source: JSON.stringify(search) });
const single = (path, wrap = (search) => search) => ({
  send: (guard, search, headers) => guard.request("POST", path, wrap(search), headers),
});
const lastOf = (path, lines) => ({
  async send(guard, search, headers) {
    const reply = await guard.request("POST", path, ndjson(...lines(search)), headers);
    const body = reply.body.responses?.at(-1) ?? reply.body;
    return { ...reply, body, status: body.status };
  },
});
const polled = (path, poll) => ({
  poll,
  resends: true,
  async send(guard, search, headers) {
    const submitted = await guard.request("POST", path, search, headers);
    if (!submitted.body.id) return submitted;
    const again = () => guard.request("GET", poll + encodeURIComponent(submitted.body.id), undefined, headers);
    const reply = await again();
    return {
      ...reply,
      body: reply.body.response ?? reply.body,
      status: reply.body.status ?? reply.body.response?.status,
      again,
    };
  },
});

/** `resends`: a search that fails its trial can be sent again in the same request. `splits`: or in pieces. */
const ENDPOINTS = {
  _search: { ...single("/logs/_search"), resends: true, splits: true },
  _fleet_search: { ...single("/logs/_fleet/_fleet_search"), resends: true, splits: true },
  "_search/template": { ...single("/logs/_search/template", asTemplate), resends: true, splits: true },
  _msearch: { ...lastOf("/logs/_msearch", (search) => [{}, search]), resends: true, splits: true },
  "_msearch/template": {
    ...lastOf("/logs/_msearch/template", (search) => [{}, asTemplate(search)]),
    resends: true,
    splits: true,
  },
  "_msearch past 8 MB": {
    ...lastOf("/logs/_msearch", (search) => [{ index: "exempt" }, EXPORT, {}, search]),
    streams: true,
    splits: true,
  },
  "_async_search that ends in its submit": { ...single("/logs/_async_search"), resends: true },
  "_async_search with a poll": polled("/logs/_async_search?keep_on_completion=true", "/_async_search/"),
  "OpenSearch's _asynchronous_search": polled(
    "/logs/_plugins/_asynchronous_search?keep_on_completion=true",
    "/_plugins/_asynchronous_search/",
  ),
};

export function onEveryEndpoint(suite) {
  for (const [name, endpoint] of Object.entries(ENDPOINTS)) describe(name, () => suite(endpoint));
}

/**
 * A guard before a cluster that speaks every endpoint. `answer` gets each search, whichever way it came, and gives what
 * `_search` would. Probes fail, unless `probe` answers them.
 */
export async function guardedCluster(endpoint, answer, settings = {}, probe = () => undefined) {
  const [searches, results] = [[], new Map()];
  async function run(line, url) {
    const given = JSON.parse(line);
    const search = given.source ? JSON.parse(given.source) : given;
    if (search.size === EXPORT.size) return EXPORTED;
    searches.push(search);
    return answer(search, url);
  }

  async function replyTo({ method, url }, body) {
    if (url.includes("/_render/")) return { template_output: JSON.parse(JSON.parse(body).source) };
    if (url.includes("filter_path=timed_out%2Ctook")) return probe(JSON.parse(body)) ?? { status: 500 };
    if (/_pit|point_in_time/.test(url)) return { status: 403 };
    if (method !== "POST") return resultOf(url, results.get(decodeURIComponent(url.split("/").at(-1))));
    if (url.includes("_msearch")) {
      const lines = body.split("\n").filter((_, at) => at % 2 === 1);
      return { took: 1, responses: await Promise.all(lines.map((line) => run(line, url))) };
    }
    const result = await run(body, url);
    if (!url.includes("keep_on_completion")) return result;
    const id = `id${results.size}==`;
    results.set(id, result);
    return { id, is_running: true };
  }

  function resultOf(url, result) {
    if (!result.error) return { id: "x", is_running: false, status: 200, response: result };
    return url.includes("_plugins") ? { id: "x", state: "FAILED", ...result, isOk: true } : { id: "x", ...result };
  }

  async function handle(request, response) {
    const { isOk, ...reply } = await replyTo(request, await text(request));
    response
      .writeHead(isOk ? 200 : (reply.status ?? 200), { "content-type": "application/json" })
      .end(JSON.stringify(reply));
  }

  const policies = [{ name: "exempt", match: { index: ["exempt"] }, mode: "off" }];
  const { guard } = await guardedStub({ policies, ...settings }, { handle, indices: { exempt: [], logs: [] } });
  return { guard, searches, search: (search, headers = {}) => endpoint.send(guard, search, headers) };
}

/** The samples of a metric that are not 0, by the value of their first label. */
export async function countsOf(guard, name) {
  const lines = (await (await fetch(`${guard.adminUrl}/metrics`)).text()).matchAll(
    new RegExp(`^bucketguard_${name}\\{\\w+="([^"]+)".*\\} (\\d+)$`, "gm"),
  );
  const counts = {};
  for (const [, label, count] of lines) if (count !== "0") counts[label] = (counts[label] ?? 0) + Number(count);
  return counts;
}
