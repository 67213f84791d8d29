import { text } from "node:stream/consumers";
import { onTestFinished, vi } from "vitest";
import { send, startGuard } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { valkeyForTest } from "../support/valkey.ts";

export const as = (user, more = {}) => ({ authorization: `Basic ${btoa(`${user}:secret`)}`, ...more });
export const within = (ms, check) => vi.waitFor(check, { timeout: ms, interval: 20 });
export const admin = (guard, method, path, body = undefined, headers = {}) =>
  send(guard.adminUrl, method, path, body, headers);
export const view = async (guard, path) => (await admin(guard, "GET", path)).body;

/** It never answers a search of the index `stuck`, refuses the password of `intruder`, and says that a search took 7 ms. */
export async function startNode() {
  const node = { open: 0 };
  async function handle(request, response) {
    const body = await text(request);
    if (request.url.includes("/stuck/")) {
      node.open++;
      return response.once("close", () => node.open--);
    }
    const isIntruder = request.headers.authorization === as("intruder").authorization;
    const answer = { took: request.url.includes("/slow/") ? 2000 : 7, hits: {} };
    const responses = request.url.includes("_msearch") && Array((body.split("\n").length - 1) / 2).fill(answer);
    response.writeHead(isIntruder ? 401 : 200, { "content-type": "application/json" });
    response.end(JSON.stringify(responses ? { took: 1, responses } : answer));
  }
  const stub = await startStub({ handle });
  onTestFinished(stub.close);
  return Object.assign(node, stub);
}

/** `guard` takes the searches, and `operator` the operator's requests. Without a store, the two are one process. */
export async function guardsOf(withStore, settings = {}) {
  const [node, valkey] = [await startNode(), withStore ? await valkeyForTest() : undefined];
  async function start() {
    const guard = await startGuard({
      upstream: { urls: [node.url] },
      store: valkey && { url: valkey.url },
      ...settings,
    });
    onTestFinished(guard.close);
    return guard;
  }
  const guard = await start();
  onTestFinished(node.close);
  return { node, valkey, start, guard, operator: withStore ? await start() : guard };
}
