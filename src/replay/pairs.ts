import { checkKeys, checkSearch, HEADER_KEYS, isBody } from "../explain/keys.ts";
import type { JsonObject } from "../search/json.ts";
import { paramsOfItem, targetsOfItem } from "../search/msearch.ts";
import { type Entry, unreadable } from "./entry.ts";

const NO_PARAMS = new Map<string, string>();

/** Pairs the lines of an `_msearch` by what they hold, not by position, so that a lost line shifts no other. */
export class Pairs {
  #header: { line: number; keys: JsonObject } | "unreadable" | undefined;

  *take(line: number, text: string, document: JsonObject): Generator<Entry> {
    const keys = Object.keys(document);
    const header = this.#header;
    const isHeader = keys.some((key) => key !== "type" && HEADER_KEYS.includes(key));
    if (isBody(document) || (!isHeader && typeof header === "object")) {
      this.#header = undefined;
      if (header === "unreadable") yield { line, reason: "The header of this search cannot be read." };
      else yield recorded(line, header?.keys ?? {}, text, document);
    } else if (text.includes("\ufffd")) {
      // A garbled index name would get the wrong policy. In a search's values it changes no count.
      this.takeUnreadable();
      yield { line, reason: "It is not text in UTF-8 or UTF-16." };
    } else if (keys.length === 0 || isHeader) {
      yield* this.end();
      this.#header = { line, keys: document };
    } else {
      this.takeUnreadable();
      yield recorded(line, {}, text, document);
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
    this.#header = undefined;
  }
}

function recorded(line: number, header: JsonObject, text: string, body: JsonObject): Entry {
  const [targets, params] = [targetsOfItem(header, []), paramsOfItem(header, NO_PARAMS)];
  try {
    checkKeys(header, HEADER_KEYS, "a header");
    return { line, search: checkSearch({ kind: "search", targets, params, text, body }), times: 1, headers: {} };
  } catch (error) {
    return unreadable(line, error);
  }
}
