import type { IncomingMessage, ServerResponse } from "node:http";
import type { Services } from "../services.ts";

/** One request on its way through the guard. */
export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  /** The path and the query, as the caller spelled them. */
  url: string;
  services: Services;
}
