import { startAsyncSearch } from "../../engines/async-search.ts";
import { type GuardResponse, startGuard, startReplicas } from "../../engines/guard.ts";
import type { EngineResponse } from "../../engines/http.ts";
import { openKibana } from "../../engines/kibana.ts";
import { pathOf } from "./comparison.ts";
import { LIMIT } from "./outcome.ts";

export const SENDERS = ["program", "kibana", "grafana"] as const;
export type SenderName = (typeof SENDERS)[number];

export interface Seen extends EngineResponse {
  headers: GuardResponse["headers"];
  /** Whoever sent it sees an error, or a sign that it is not the whole answer. */
  isTold: boolean;
}

/** One kind of caller, with the guards that it goes through. */
export interface Sender {
  send(search: object, target: string, params: string): Promise<Seen>;
  /** The request that would give it the engine's own answer. */
  directPath(search: object, target: string, params: string): string;
  close(): Promise<void>;
}

const GRAFANA = { "user-agent": "Grafana/12.1.0" };

/** A program asks for splits by a setting. Dashboards have the defaults, and two replicas that take requests in turn. */
export async function startSender(name: SenderName, engineUrl: string): Promise<Sender> {
  const front = name === "kibana" ? await startAsyncSearch(engineUrl) : undefined;
  const defaults = name === "program" ? { buckets: { max: LIMIT, onExcess: "split" } } : {};
  const settings = { upstream: { urls: [front?.url ?? engineUrl] }, defaults };
  const guards = name === "program" ? [await startGuard(settings)] : await startReplicas(settings);
  const load = openKibana({ urls: guards.map(({ url }) => url) });
  let turn = 0;
  const request: (typeof guards)[number]["request"] = (...args) =>
    (guards[turn++ % guards.length] as (typeof guards)[number]).request(...args);

  const senders: Record<SenderName, Sender["send"]> = {
    async program(search, target, params) {
      const reply = await request("POST", pathOf(search, target) + params, search);
      return { ...reply, isTold: reply.status !== 200 || reply.headers.warning !== undefined };
    },
    async kibana(search, target) {
      const { response, incomplete, last } = await load(target, search);
      const reply = { status: response ? 200 : (last?.status ?? 504), body: response ?? last?.body ?? {} };
      return { ...reply, headers: last?.headers ?? {}, isTold: !response || incomplete !== undefined };
    },
    async grafana(search, target) {
      const { body, headers } = await request(
        "POST",
        "/_msearch",
        `${JSON.stringify({ index: target })}\n${JSON.stringify(search)}\n`,
        GRAFANA,
      );
      const item = body.responses?.[0] ?? body;
      return { status: item.status, body: item, headers, isTold: item.error !== undefined };
    },
  };
  return {
    send: senders[name],
    directPath: (search, target, params) =>
      name === "program" ? pathOf(search, target) + params : `/${target}/_search`,
    async close() {
      await Promise.all([...guards.map((guard) => guard.close()), front?.close()]);
    },
  };
}
