import autocannon from "autocannon";
import type { Scenario } from "./scenarios.ts";

export interface Load {
  requests: number;
  /** Broken connections, timeouts, and any status but the one that is due. */
  failures: string[];
  /** In milliseconds, from the fastest. */
  latencies: number[];
}

export const quantile = (sorted: readonly number[], share: number): number =>
  sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))] ?? Number.NaN;

export const ascending = (values: readonly number[]): number[] => values.toSorted((a, b) => a - b);

export const median = (values: readonly number[]): number => quantile(ascending(values), 0.5);

/** Made beforehand, so that the load generator leaves the cores to the proxy. */
const BODIES = 500;
const prepared = new Map<Scenario, Buffer[]>();

interface LoadOptions {
  connections: number;
  seconds: number;
  status: number;
}

export function load(url: string, scenario: Scenario, { connections, seconds, status }: LoadOptions): Promise<Load> {
  const bodies =
    prepared.get(scenario) ?? Array.from({ length: BODIES }, (_, serial) => Buffer.from(scenario.body(serial * 7)));
  prepared.set(scenario, bodies);
  const result: Load = { requests: 0, failures: [], latencies: [] };
  let turn = 0;
  const options: autocannon.Options = {
    url,
    connections,
    duration: seconds,
    timeout: 30,
    requests: [
      {
        method: "POST",
        path: scenario.path,
        headers: {
          "content-type": scenario.type,
          "x-opaque-id": "panel-7",
          authorization: "Basic a2liYW5hOnNlY3JldA==",
        },
        setupRequest: (request) => ({ ...request, body: bodies[turn++ % BODIES] }),
      },
    ],
  };
  return new Promise((resolve, reject) => {
    autocannon(options, (error) => {
      if (error) reject(error);
      else resolve({ ...result, latencies: ascending(result.latencies) });
    })
      .on("reqError", (error) => result.failures.push(String(error)))
      .on("response", (_client, got, _bytes, milliseconds) => {
        result.requests++;
        if (got !== status) result.failures.push(`status ${got}`);
        // autocannon's own histogram counts whole milliseconds.
        if (connections === 1) result.latencies.push(milliseconds);
      });
  });
}
