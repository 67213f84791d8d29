import { ENGINES, type EngineId } from "./catalog.ts";
import { requestOk } from "./http.ts";
import { type RunningEngine, type StartOptions, startEngine } from "./index.ts";

/** It answers as its first node, which is the master. */
export interface RunningCluster extends RunningEngine {
  readonly nodes: readonly RunningEngine[];
}

/** Nodes that all hold data. A restart is of all of them. */
export async function startCluster(id: EngineId, count: number, options: StartOptions = {}): Promise<RunningCluster> {
  const isRenamed = ENGINES[id].product === "elasticsearch" && !id.startsWith("elasticsearch-7");
  const start = (settings: Record<string, string>): Promise<RunningEngine> =>
    startEngine(id, {
      ...options,
      settings: { "discovery.type": isRenamed ? "multi-node" : "zen", ...settings, ...options.settings },
    });
  const master = await start({ "node.name": "node-0", "cluster.initial_master_nodes": "node-0" });
  const nodes = [master];
  const stop = async (): Promise<void> => void (await Promise.all(nodes.map((node) => node.stop())));
  const dataOnly: Record<string, string> =
    id === "elasticsearch-7.6" ? { "node.master": "false" } : { "node.roles": "data" };
  try {
    while (nodes.length < count) {
      const name = `node-${nodes.length}`;
      nodes.push(await start({ ...dataOnly, "node.name": name, "discovery.seed_hosts": master.transport }));
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    ...master,
    nodes,
    get pid() {
      return master.pid;
    },
    alive: () => nodes.every((node) => node.alive()),
    async restart(heap) {
      await Promise.all(nodes.map((node) => node.restart(heap)));
      await requestOk(master, "GET", `/_cluster/health?wait_for_nodes=${count}&timeout=2m`);
    },
    stop,
  };
}
