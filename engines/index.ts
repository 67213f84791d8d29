import { boot, boundAddress } from "./boot.ts";
import { ENGINES, type EngineId } from "./catalog.ts";
import { createTemporaryHome } from "./home.ts";
import { type EngineClient, sendRequest } from "./http.ts";
import { fetchJars, jarsAreCached } from "./jars.ts";
import { compileLauncher } from "./launcher.ts";
import { findJdk, findOnPath } from "./tools.ts";

export { ENGINE_IDS, type EngineId } from "./catalog.ts";
export type { EngineClient, EngineResponse } from "./http.ts";

export interface StartOptions {
  settings?: Record<string, string>;
  /** As `-Xmx` takes it. The default is `1g`. */
  heap?: string;
  onProgress?: (message: string) => void;
}

export interface RunningEngine extends EngineClient {
  readonly id: EngineId;
  readonly url: string;
  /** Where other nodes reach it, as `host:port`. */
  readonly transport: string;
  /** Changes with each restart. */
  readonly pid: number;
  alive(): boolean;
  /** Ends the engine and deletes its data. */
  stop(): Promise<void>;
  /** Keeps the ports and the data. Also revives an engine that has crashed. Another `heap` holds from then on. */
  restart(heap?: string): Promise<void>;
}

/** Says what to install before the engine can start, if anything. */
export function missingTools(id: EngineId): string | undefined {
  const { java } = ENGINES[id];
  const missing: string[] = [];
  if (!findJdk(java)) missing.push(`a JDK (version ${java.min} ${java.max ? `to ${java.max}` : "or later"})`);
  if (!jarsAreCached(id) && !findOnPath("mvn")) missing.push("Maven");
  return missing.length > 0 ? `Install ${missing.join(" and ")} to run ${id}.` : undefined;
}

export async function startEngine(id: EngineId, options: StartOptions = {}): Promise<RunningEngine> {
  const { settings = {}, heap = "1g", onProgress } = options;
  const spec = ENGINES[id];
  const jdk = findJdk(spec.java);
  const missing = missingTools(id);
  if (!jdk || missing) throw new Error(missing);

  const jars = await fetchJars(id, jdk, onProgress);
  const launcher = await compileLauncher(id, jdk, jars, onProgress);

  onProgress?.(`Starting ${id} on Java ${jdk.version}`);
  const home = createTemporaryHome(id);
  const jvmOptions = { spec, jdk, classPath: [launcher, ...jars], home, heap, settings };
  let node = await boot(jvmOptions).catch(async (error: unknown) => {
    await home.remove();
    throw error;
  });
  const { url } = node;
  const transport = await boundAddress(home.path, "transport");
  const ports = { "http.port": new URL(url).port, "transport.port": new URL(`tcp://${transport}`).port };
  let stopped = false;
  let lastRestart: Promise<unknown> = Promise.resolve();

  async function reboot(): Promise<void> {
    if (stopped) throw new Error(`${id} was stopped and its data deleted, so it cannot restart.`);
    await node.jvm.kill();
    node = await boot({ ...jvmOptions, settings: { ...settings, ...ports } });
  }

  return {
    id,
    url,
    transport,
    get pid() {
      return node.jvm.pid;
    },
    alive: () => node.jvm.alive(),
    request: (method, path, body) => sendRequest(url, { method, path, body }),
    restart(newHeap = jvmOptions.heap) {
      jvmOptions.heap = newHeap;
      const restart = lastRestart.then(reboot);
      lastRestart = restart.catch(() => undefined);
      return restart;
    },
    async stop() {
      stopped = true;
      // A restart under way is about to replace the process that has to be killed.
      await lastRestart;
      await node.jvm.kill();
      await home.remove();
    },
  };
}
