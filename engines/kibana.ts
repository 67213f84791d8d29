import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Slots } from "../src/cluster/probes/slots.ts";
import { SECOND } from "../src/search/units.ts";
import { type GuardResponse, send } from "./guard.ts";

// Kibana cannot run in the tests. This sends what a dashboard's panel does, and sees what its viewer would.

const BROWSER_CONNECTIONS = 6;
const REQUEST_TIMEOUT = 30 * SECOND;
const SUBMIT =
  "wait_for_completion_timeout=200ms&keep_alive=60000ms&batched_reduce_size=64&ccs_minimize_roundtrips=true&ignore_unavailable=true";
const POLL = "wait_for_completion_timeout=200ms&keep_alive=60000ms";

export interface KibanaOptions {
  /** Each request goes to the next, as pooled connections behind a balancer do. */
  urls: readonly string[];
  user?: string;
  /** Up to early 2026, Kibana asks for a search's status, and gets its result only once it has ended. */
  asksStatus?: boolean;
  /** In a search session, even a finished search has an id. */
  keepsOnCompletion?: boolean;
}

export interface Panel {
  /** The search response. Undefined where the panel shows an error. */
  response: GuardResponse["body"];
  /** The innermost reason. */
  error: string | undefined;
  /** The reasons in the inspector, where the panel says that it is incomplete. */
  incomplete: string[] | undefined;
  last: GuardResponse | undefined;
}

const pollDelay = (elapsed: number): number =>
  elapsed < 1500 ? 300 : elapsed < 5 * SECOND ? SECOND : elapsed < 20 * SECOND ? 2500 : 5 * SECOND;

export const kibanaHeaders = (panel = "panel-1"): Record<string, string> => ({
  "x-elastic-product-origin": "kibana",
  "x-opaque-id": `${randomUUID()};kibana:application:dashboards:;dashboard:dashboards:board-1;lens:lnsXY:${encodeURIComponent(panel)}`,
});

const innermost = (error: { reason?: string; caused_by?: object }): string | undefined =>
  (error.caused_by && innermost(error.caused_by)) ?? error.reason;

/** With `_clusters`, Kibana goes by those alone. It never shows a Warning, or `is_partial`. */
export function incompleteIn({ timed_out, _shards, _clusters }: GuardResponse["body"]): string[] | undefined {
  type Failures = { failures?: { reason: { reason: string } }[] };
  const reasonsOf = ({ failures = [] }: Failures): string[] => failures.map(({ reason }) => reason.reason);
  if (!_clusters) return timed_out || _shards?.failed > 0 ? reasonsOf(_shards ?? {}) : undefined;
  const isIncomplete = _clusters.partial > 0 || _clusters.skipped > 0 || _clusters.running > 0;
  return isIncomplete ? Object.values<Failures>(_clusters.details ?? {}).flatMap(reasonsOf) : undefined;
}

/** One viewer's browser. Gives the function that loads a panel in it. */
export function openKibana({ urls, user = "viewer", asksStatus, keepsOnCompletion }: KibanaOptions) {
  const [connections, preference] = [new Slots(BROWSER_CONNECTIONS), Date.now()];
  let turn = 0;

  return async function load(index: string, body: object, name?: string): Promise<Panel> {
    const request = (method: string, path: string, payload?: object): Promise<GuardResponse> =>
      connections.run(new AbortController().signal, () => {
        const headers = { ...kibanaHeaders(name), authorization: `Basic ${btoa(`${user}:secret`)}` };
        return send(
          urls[turn++ % urls.length] ?? "",
          method,
          path,
          payload,
          headers,
          AbortSignal.timeout(REQUEST_TIMEOUT),
        );
      });
    const isRunning = ({ status, body: state }: GuardResponse): boolean => status === 200 && state.is_running;
    const startedAt = performance.now();
    const params = `${SUBMIT}&preference=${preference}${keepsOnCompletion ? "&keep_on_completion=true" : ""}`;
    let id: string | undefined;
    let last: GuardResponse | undefined;
    try {
      last = await request("POST", `/${index}/_async_search?${params}`, body);
      id = last.headers["x-elasticsearch-async-id"]?.toString();
      // Its server reads the headers, and the browser the body.
      const said = last.headers["x-elasticsearch-async-is-running"];
      if (last.status === 200 && said !== (isRunning(last) ? "?1" : "?0"))
        throw new Error("The headers and the body disagree.");
      while (isRunning(last)) {
        await sleep(pollDelay(performance.now() - startedAt));
        if (asksStatus) last = await request("GET", `/_async_search/status/${id}?keep_alive=60000ms`);
        if (!asksStatus || !isRunning(last)) last = await request("GET", `/_async_search/${id}?${POLL}`);
      }
      if (last.status !== 200) throw new Error(innermost(last.body.error ?? {}));
      return { response: last.body.response, error: undefined, incomplete: incompleteIn(last.body.response), last };
    } catch (error) {
      if (id) await request("DELETE", `/_async_search/${id}`).catch(() => {});
      return { response: undefined, error: (error as Error).message, incomplete: undefined, last };
    }
  };
}
