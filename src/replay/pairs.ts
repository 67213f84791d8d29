import type { JsonObject } from "../search/json.ts";
import { paramsOfItem, targetsOfItem } from "../search/msearch.ts";
import type { Entry } from "./entry.ts";

const words = (text: string): Set<string> => new Set(text.split(/\s+/));

const BODY_KEYS = words(`aggs aggregations query size from sort _source fields stored_fields docvalue_fields
  script_fields runtime_mappings post_filter highlight suggest collapse rescore knn retriever sub_searches pit
  search_after slice track_total_hits track_scores min_score timeout terminate_after profile explain version`);

const HEADER_KEYS = words(`index indices routing preference search_type searchType request_cache requestCache
  expand_wildcards expandWildcards ignore_unavailable ignoreUnavailable allow_no_indices allowNoIndices
  ignore_throttled ignoreThrottled allow_partial_search_results ccs_minimize_roundtrips`);

const NO_PARAMS = new Map<string, string>();

/** Pairs the lines of an `_msearch` by what they hold, not by position, so that a lost line shifts no other. */
export class Pairs {
  #header: { line: number; keys: JsonObject } | "unreadable" | undefined;

  *take(line: number, text: string, document: JsonObject): Generator<Entry> {
    const keys = Object.keys(document);
    const header = this.#header;
    const isBody = keys.length === 0 ? typeof header === "object" : keys.some((key) => BODY_KEYS.has(key));
    if (isBody) {
      this.#header = undefined;
      if (header === "unreadable") yield { line, reason: "The header of this search cannot be read." };
      else yield recorded(line, header?.keys ?? {}, text, document);
    } else if (text.includes("\ufffd")) {
      // A garbled index name would get the wrong policy. In a search's values it changes no count.
      this.takeUnreadable();
      yield { line, reason: "It is not text in UTF-8 or UTF-16." };
    } else if (keys.length === 0 || keys.some((key) => HEADER_KEYS.has(key))) {
      yield* this.end();
      this.#header = { line, keys: document };
    } else {
      this.takeUnreadable();
      yield { line, reason: "It is not a header, a search or an entry of a search slow log." };
    }
  }

  /** A blank line is a header that names nothing, unless one is waiting for its body. */
  takeBlank(): void {
    if (this.#header === "unreadable") this.#header = undefined;
  }

  /** It may have been a header, and a search must not be judged under the wrong one. */
  takeUnreadable(): void {
    this.#header = "unreadable";
  }

  *end(): Generator<Entry> {
    if (typeof this.#header === "object") yield { line: this.#header.line, reason: "No search follows this header." };
  }
}

function recorded(line: number, header: JsonObject, text: string, body: JsonObject): Entry {
  const [targets, params] = [targetsOfItem(header, []), paramsOfItem(header, NO_PARAMS)];
  return { line, search: { kind: "search", targets, params, text, body }, times: 1, headers: {} };
}
