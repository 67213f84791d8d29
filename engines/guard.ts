import { type IncomingHttpHeaders, type IncomingMessage, type OutgoingHttpHeaders, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { pino } from "pino";
import { startServers } from "../src/cli/serve.ts";
import { parseConfig } from "../src/config/load.ts";
import type { Config } from "../src/config/schema.ts";
import type { EngineResponse } from "./http.ts";
import { findValkey, startValkey } from "./valkey.ts";

export interface GuardResponse extends EngineResponse {
  headers: IncomingHttpHeaders;
  bytes: Buffer;
}

export interface RunningGuard {
  url: string;
  adminUrl: string;
  logs: Record<string, unknown>[];
  /** An object is sent as JSON, and a string or a buffer as NDJSON, unless `headers` names another type. */
  request(method: string, path: string, body?: object | string, headers?: OutgoingHttpHeaders): Promise<GuardResponse>;
  /** Reloads, with these keys in place of those that it started with. */
  reconfigure(settings: object): Promise<void>;
  close(): Promise<void>;
}

/** Runs the guard in this process, on free ports. `settings` has the shape of the configuration file. */
export async function startGuard(settings: object): Promise<RunningGuard> {
  const logs: RunningGuard["logs"] = [];
  const log = pino({}, { write: (line) => logs.push(JSON.parse(line)) });
  const onFreePorts = (config: Config): Config => ({
    ...config,
    listen: { ...config.listen, port: 0 },
    admin: { ...config.admin, port: 0 },
  });
  const { url, adminUrl, ready, reload, close } = await startServers(onFreePorts(parseConfig(settings)), log);
  const reconfigure = (changes: object) => reload({ config: onFreePorts(parseConfig({ ...settings, ...changes })) });
  await ready;
  return { url, adminUrl, logs, close, reconfigure, request: (...args) => send(url, ...args) };
}

/** Runs two replicas as the chart would. They share a Valkey where one is installed, which ends with the last of them. */
export async function startReplicas(settings: object): Promise<RunningGuard[]> {
  const valkey = findValkey() ? await startValkey() : undefined;
  const guards = await Promise.all([1, 2].map(() => startGuard({ ...settings, store: valkey && { url: valkey.url } })));
  let open = guards.length;
  return guards.map((guard) => ({
    ...guard,
    close: () => guard.close().then(() => (--open === 0 ? valkey?.stop() : undefined)),
  }));
}

/** Built on node:http because fetch refuses a GET with a body and normalises the path. */
export async function send(
  url: string,
  ...[method, path, body, given, signal]: [...Parameters<RunningGuard["request"]>, signal?: AbortSignal]
): Promise<GuardResponse> {
  const isRaw = typeof body === "string" || Buffer.isBuffer(body);
  const payload = isRaw ? body : body && JSON.stringify(body);
  const type = isRaw ? "application/x-ndjson" : "application/json";
  const framing = payload === undefined ? {} : { "content-type": type, "content-length": Buffer.byteLength(payload) };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request(url, { method, path, headers: { ...framing, ...given }, agent: false, signal }, resolve)
      .on("error", reject)
      .end(payload);
  });
  const { statusCode: status = 0, headers } = response;
  const bytes = await buffer(response);
  const isJson = bytes.length > 0 && headers["content-type"]?.includes("json") && !headers["content-encoding"];
  return { status, headers, bytes, body: isJson ? JSON.parse(bytes.toString()) : bytes.toString() };
}
