import { type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";

export interface EngineResponse {
  status: number;
  /** Parsed when the engine answers with JSON, otherwise the text. */
  // biome-ignore lint/suspicious/noExplicitAny: tests reach into replies of every shape
  body: any;
}

export interface EngineClient {
  /** An object body is sent as JSON and a string body as NDJSON. */
  request(method: string, path: string, body?: object | string): Promise<EngineResponse>;
}

interface EngineRequest {
  method: string;
  path: string;
  body?: object | string;
  signal?: AbortSignal;
}

/** Built on node:http because fetch refuses a GET with a body and normalises the path. */
export async function sendRequest(url: string, { method, path, body, signal }: EngineRequest): Promise<EngineResponse> {
  const payload = typeof body === "object" ? JSON.stringify(body) : body;
  const headers =
    payload === undefined
      ? {}
      : {
          "content-type": typeof body === "string" ? "application/x-ndjson" : "application/json",
          "content-length": Buffer.byteLength(payload),
        };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    // No pooled connections: they would be dead after a restart.
    request(url, { method, path, headers, signal, agent: false }, resolve).on("error", reject).end(payload);
  });
  const reply = await text(response);
  const isJson = reply !== "" && response.headers["content-type"]?.includes("json");
  return { status: response.statusCode ?? 0, body: isJson ? JSON.parse(reply) : reply };
}

/** Returns the reply's body, and throws unless the status is 2xx. */
export async function requestOk(
  engine: EngineClient,
  method: string,
  path: string,
  body?: object | string,
): Promise<EngineResponse["body"]> {
  const response = await engine.request(method, path, body);
  if (response.status < 200 || response.status > 299) {
    throw new Error(`${method} ${path} answered ${response.status}: ${JSON.stringify(response.body)}`);
  }
  return response.body;
}
