import { pino } from "pino";
import { Caller } from "../cluster/caller.ts";
import type { ProbeGate, SendProbes } from "../cluster/probes/prober.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { askAs, asTakenBy } from "../cluster/probes/send-probe.ts";
import type { Config } from "../config/schema.ts";
import { printable } from "../explain/printable.ts";
import { authorization, startServices } from "../proxy/services.ts";
import type { Cluster } from "../search/context.ts";
import { InputError } from "./exit.ts";

/**
 * Looks at the cluster once, as `serve` does at start, and lets `use` measure it as `upstream.auth`.
 * What it fails to learn goes to standard error.
 */
export async function askCluster<Result>(
  config: Config,
  use: (cluster: Cluster, measure: SendProbes) => Promise<Result>,
): Promise<Result> {
  const { cluster, prober, upstream, stop } = startServices(
    { ...config, store: undefined },
    pino({ level: "warn" }, { write: printWarning }),
  );
  try {
    await cluster.firstLook;
    if (cluster.facts.engine.name === "unknown") {
      throw new InputError(
        "The cluster did not tell its version. Check --upstream and upstream.auth, or give --engine.",
      );
    }
    const caller = Caller.own(authorization(config.upstream.auth));
    const measure = prober.forRequest(caller);
    const open: ProbeGate = (_probe, _signal, send) =>
      send((question) => askAs(caller, upstream, asTakenBy(cluster.facts.engine, question)));
    return await use(cluster.facts, (steps, settings) => measure(steps, settings, open));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw new InputError(
      `The cluster refused to measure the search (${error.message}). Check the index and upstream.auth.`,
    );
  } finally {
    await stop();
  }
}

function printWarning(line: string): void {
  const { msg, reason, costs = [] }: { msg: string; reason?: string; costs?: string[] } = JSON.parse(line);
  console.error([`Warning: ${msg}`, ...(reason ? [reason] : costs)].map(printable).join("\n  "));
}
