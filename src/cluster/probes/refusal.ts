import type { Dispatcher } from "undici";
import { asList, asObject, asString, type Json, parseDocument } from "../../search/json.ts";

const SYNTAX_ERRORS = new Set(["parsing_exception", "x_content_parse_exception", "named_object_not_found_exception"]);

/** The cluster turns the caller away, or hides from it what it asked for. */
export const deniesCaller = (status: number): boolean => status === 401 || status === 403 || status === 404;

/** The cluster's error for a request that the guard sent as the caller. */
export class Refusal extends Error {
  readonly status: number;
  /** Names and values in turn. */
  readonly headers: string[];
  readonly body: Buffer;
  /** Undefined for a body that is not an engine's, such as a gateway's page. */
  readonly error: Json | undefined;

  /** The message names the error's type but not its reason, which quotes the query. */
  constructor(status: number, headers: Dispatcher.ResponseData["headers"], body: Buffer) {
    const error = errorIn(body);
    const type = typeOf(asList(asObject(error).root_cause)[0] ?? error);
    super(/^[a-z_]{1,64}$/.test(type) ? `status ${status}, ${type}` : `status ${status}`);
    this.status = status;
    this.headers = Object.entries(headers).flatMap(([name, values = []]) =>
      [values].flat().flatMap((value) => [name, value]),
    );
    this.body = body;
    this.error = error;
  }

  /** It could not parse the query. */
  get isSyntax(): boolean {
    return this.status === 400 && SYNTAX_ERRORS.has(typeOf(this.error));
  }

  get isMalformed(): boolean {
    return this.isSyntax || (this.status === 400 && typeOf(this.error) === "search_phase_execution_exception");
  }
}

const typeOf = (error: Json | undefined): string => asString(asObject(error).type) ?? "";

function errorIn(body: Buffer): Json | undefined {
  try {
    return parseDocument(body.toString()).body.error;
  } catch {
    return undefined;
  }
}
