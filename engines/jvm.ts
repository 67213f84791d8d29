import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { EngineSpec } from "./catalog.ts";
import type { TemporaryHome } from "./home.ts";
import { type Jdk, jdkTool } from "./tools.ts";

const LOG_CONFIGURATION = fileURLToPath(new URL("log4j2.properties", import.meta.url));
const LOG_TAIL_LINES = 60;

export const DEFAULT_SETTINGS = {
  "network.host": "127.0.0.1",
  "http.port": "0",
  "transport.port": "0",
  "discovery.type": "single-node",
  "cluster.routing.allocation.disk.threshold_enabled": "false",
  "node.portsfile": "true",
};

const JVM_FLAGS = [
  // These follow the real distributions, and decide how an engine behaves when it runs out of memory.
  "-XX:+UseG1GC",
  // Without these three, large buffers pile up as garbage, and Elasticsearch 7.6 trips its breaker on an idle heap.
  "-XX:G1HeapRegionSize=4m",
  "-XX:InitiatingHeapOccupancyPercent=30",
  "-XX:G1ReservePercent=15",
  "-XX:+ExitOnOutOfMemoryError",
  "-Dio.netty.noUnsafe=true",
  "-Dio.netty.noKeySetOptimization=true",
  "-Dio.netty.recycler.maxCapacityPerThread=0",
  "-Dlog4j2.disable.jmx=true",
  "-Des.distribution.flavor=default",
  "-Des.distribution.type=tar",
  "-Dopensearch.distribution.type=tar",
  // A faster start that, unlike turning off the optimising compiler, leaves searches at full speed.
  "-XX:+UnlockDiagnosticVMOptions",
  "-XX:-BytecodeVerificationRemote",
  // A killed JVM would leave its counters file behind.
  "-XX:-UsePerfData",
];

export interface JvmOptions {
  spec: EngineSpec;
  jdk: Jdk;
  classPath: string[];
  home: TemporaryHome;
  heap: string;
  settings: Record<string, string>;
}

export interface Jvm {
  pid: number;
  alive(): boolean;
  /** No orderly shutdown is needed: every acknowledged write is in the translog. */
  kill(): Promise<void>;
  logTail(): string;
}

export function spawnJvm({ spec, jdk, classPath, home, heap, settings }: JvmOptions): Jvm {
  // JSON is valid YAML.
  writeFileSync(join(home.path, "config", `${spec.product}.yml`), JSON.stringify({ ...DEFAULT_SETTINGS, ...settings }));
  const args = [
    ...JVM_FLAGS,
    // In a short run, the optimising compiler takes more CPU than it saves. Benchmarks keep it.
    ...(process.env.VITEST ? ["-XX:TieredStopAtLevel=1"] : []),
    `-Xms${heap}`,
    `-Xmx${heap}`,
    `-Djava.io.tmpdir=${join(home.path, "tmp")}`,
    `-Dlog4j.configurationFile=${LOG_CONFIGURATION}`,
    ...["-cp", classPath.join(delimiter)],
    ...["bucketguard.Launcher", home.path, ...spec.plugins],
  ];
  const logFile = join(home.path, "logs", "console.log");
  const log = openSync(logFile, "w");
  const child = spawn(jdkTool(jdk, "java"), args, { cwd: home.path, stdio: ["pipe", log, log, home.lease] });
  closeSync(log);
  return watchJvm(child, logFile, () => child.kill("SIGKILL"));
}

export function watchJvm(child: ChildProcess, logFile: string, kill: () => void): Jvm {
  let alive = true;
  let spawnError: Error | undefined;
  child.on("error", (error) => {
    spawnError = error;
  });
  const closed = new Promise<void>((resolve) => {
    child.once("close", () => {
      alive = false;
      resolve();
    });
  });
  return {
    pid: child.pid ?? Number.NaN,
    alive: () => alive,
    kill() {
      kill();
      return closed;
    },
    logTail: () => spawnError?.message ?? readFileSync(logFile, "utf8").split("\n").slice(-LOG_TAIL_LINES).join("\n"),
  };
}
