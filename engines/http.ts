import { type IncomingMessage, request } from "node:http";
import { request as requestTls } from "node:https";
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

/** What a secured engine asks for. */
export interface Access {
  /** As PEM. */
  ca?: string;
  authorization?: string;
}

interface EngineRequest extends Access {
  method: string;
  path: string;
  body?: object | string;
  signal?: AbortSignal;
}

/** Built on node:http because fetch refuses a GET with a body and normalises the path. */
export async function sendRequest(url: string, options: EngineRequest): Promise<EngineResponse> {
  const { method, path, body, signal, ca, authorization } = options;
  const payload = typeof body === "object" ? JSON.stringify(body) : body;
  const framing =
    payload === undefined
      ? {}
      : {
          "content-type": typeof body === "string" ? "application/x-ndjson" : "application/json",
          "content-length": Buffer.byteLength(payload),
        };
  const headers = { ...framing, ...(authorization && { authorization }) };
  const send = url.startsWith("https:") ? requestTls : request;
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    // No pooled connections: they would be dead after a restart.
    send(url, { method, path, headers, signal, ca, agent: false }, resolve).on("error", reject).end(payload);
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
