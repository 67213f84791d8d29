import { pino } from "pino";
import type { Config } from "../config/schema.ts";
import { printable } from "../explain/printable.ts";
import { startServices } from "../proxy/services.ts";
import type { ClusterFacts } from "../search/context.ts";
import { InputError } from "./exit.ts";

/** Looks at the cluster once, as `serve` does at start. What it fails to learn goes to standard error. */
export async function askCluster(config: Config): Promise<ClusterFacts> {
  const { cluster, stop } = startServices(config, pino({ level: "warn" }, { write: printWarning }));
  await cluster.firstLook;
  await stop();
  if (cluster.facts.engine.name !== "unknown") return cluster.facts;
  throw new InputError("The cluster did not tell its version. Check --upstream and upstream.auth, or give --engine.");
}

function printWarning(line: string): void {
  const { msg, failures = [] }: { msg: string; failures?: string[] } = JSON.parse(line);
  console.error([`Warning: ${msg}`, ...failures].map(printable).join("\n  "));
}
