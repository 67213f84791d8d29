import { asList, asObject, asString, isObject, type Json, type JsonObject, stringify } from "../search/json.ts";
import { targetsOfItem } from "../search/msearch.ts";
import { type PastedDocument, readDocuments } from "./documents.ts";
import type { PastedHeaders } from "./headers.ts";
import { BODY_KEYS, badRequest, checkKeys, HEADER_KEYS, isBody, unrendered } from "./keys.ts";
import { type Address, NO_ADDRESS, readAddress } from "./request-line.ts";

export interface PastedRequest extends Address {
  documents: PastedDocument[];
  headers?: PastedHeaders;
}

/** What a client's `search()` takes beside the body's keys, and sends in the URL. */
const CLIENT_PARAMS = [
  ...HEADER_KEYS,
  ..."q df analyzer default_operator lenient scroll filter_path typed_keys rest_total_hits_as_int".split(" "),
  ..."max_concurrent_shard_requests max_concurrent_searches batched_reduce_size pre_filter_shard_size".split(" "),
  ..."_source_includes _source_excludes wait_for_completion_timeout keep_alive keep_on_completion pretty".split(" "),
];

/** The requests inside what a client or an inspector prints. Undefined for a document that is no such envelope. */
export function openEnvelope(document: JsonObject): PastedRequest[] | undefined {
  if (isBody(document))
    return ["index", "indices", "body"].some((key) => key in document) ? [readCall(document)] : undefined;
  if (document.params && (document.id || document.source)) throw unrendered();
  const inner = document.request ?? document.params;
  if (isObject(inner)) return asObject(inner.data).queries ? executedByGrafana(document) : openEnvelope(inner);
  if (document.queries || document.targets || document.results) return executedByGrafana({ response: document });
  const url = asString(document.url ?? document.path);
  const body = document.body ?? document.bulkBody ?? document.data ?? document.searches;
  if (url !== undefined && body !== undefined) {
    const query = asString(document.querystring);
    return [{ ...readAddress(query ? `${url}?${query}` : url), documents: documentsOf(body) }];
  }
  return "body" in document || "searches" in document ? [readCall(document)] : undefined;
}

/** Older clients take the search in `body`, and newer ones beside `index`. */
function readCall({ body, searches, ...rest }: JsonObject): PastedRequest {
  checkKeys(rest, [...BODY_KEYS, ...CLIENT_PARAMS], "a search");
  const entries = Object.entries(rest);
  const beside = Object.fromEntries(entries.filter(([key]) => BODY_KEYS.includes(key)));
  const params = entries.filter(([key]) => !BODY_KEYS.includes(key) && key !== "index" && key !== "indices");
  const given = searches ?? body;
  const documents = documentsOf(given === undefined ? {} : given);
  const isSeveral = Array.isArray(given) || documents.length > 1;
  if (documents.length === 0) throw badRequest('"body" holds no search.');
  return {
    kind: isSeveral ? "several" : "search",
    targets: targetsOfItem(rest, []),
    params: new Map(params.map(([key, value]) => [key, asList(value).join()])),
    documents: isSeveral ? documents : documents.flatMap((only) => documentsOf({ ...only.body, ...beside })),
  };
}

const documentsOf = (given: Json): PastedDocument[] =>
  [given].flat().flatMap((item) => [...readDocuments(asString(item) ?? stringify(item), 0)]);

/** Where Grafana's server builds the search, the request holds only the panel's settings. */
function executedByGrafana({ response }: JsonObject): PastedRequest[] {
  const executed = Object.values(asObject(asObject(response).results))
    .flatMap((result) => asList(asObject(result).frames))
    .flatMap((frame) => asString(asObject(asObject(asObject(frame).schema).meta).executedQueryString) || []);
  if (executed.length === 0) {
    throw badRequest("These are Grafana's settings, not the search that it built. Take that from a slow log.");
  }
  return [...new Set(executed)].map((text) => ({ ...NO_ADDRESS, documents: documentsOf(text) }));
}
