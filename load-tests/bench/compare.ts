import { equal } from "node:assert/strict";
import type { Server } from "../guard-process.ts";
import { type Load, load, median, quantile } from "./load.ts";
import type { Scenario } from "./scenarios.ts";

export const GUARD = "bucketguard";
export const STOCK = "@fastify/http-proxy";

const CONNECTIONS = 32;
/** Long enough for V8 to finish compiling, which would else count as the cost of a request. */
const WARM_UP_SECONDS = 10;

export interface Figures {
  scenario: string;
  proxy: string;
  perCpuSecond: number;
  /** The median, over the rounds, of its ratio to the stock proxy in that round. */
  timesStock: number;
  /** Microseconds more than the stub takes direct, at one connection. */
  addedP50: number;
  addedP99: number;
  residentMb: number;
}

export interface Pace {
  rounds: number;
  seconds: number;
}

/** Every proxy takes its turn in each round, so that a noisy moment falls on all of them. */
export async function compare(
  stub: Server,
  proxies: Map<string, Server>,
  scenario: Scenario,
  { rounds, seconds }: Pace,
): Promise<Figures[]> {
  const run = async (name: string, { url }: Server, connections: number, time: number): Promise<Load> => {
    const status = name === GUARD && scenario.action === "reject" ? 400 : 200;
    const result = await load(url, scenario, { connections, seconds: time, status });
    equal(result.failures[0], undefined, `${scenario.name} through ${name} had failures`);
    return result;
  };
  const headers = { "content-type": scenario.type };
  const post = (body: string) => fetch(`${proxies.get(GUARD)?.url}${scenario.path}`, { method: "POST", headers, body });
  const reply = await post(scenario.body(0));
  equal(reply.headers.get("x-bucketguard-action") ?? undefined, scenario.action);
  for (const [name, server] of proxies) await run(name, server, CONNECTIONS, name === "nginx" ? 1 : WARM_UP_SECONDS);

  const direct: number[][] = [];
  const sides = [...proxies].map(([name, server]) => ({
    name,
    server,
    rates: [] as number[],
    latencies: [] as number[][],
    residentMb: 0,
  }));
  for (let round = 0; round < rounds; round++) {
    direct.push((await run("direct", stub, 1, 1)).latencies);
    for (const side of round % 2 === 0 ? sides : sides.toReversed()) {
      const before = side.server.cpuMs();
      const { requests } = await run(side.name, side.server, CONNECTIONS, seconds);
      side.rates.push((1000 * requests) / (side.server.cpuMs() - before));
      side.residentMb = Math.max(side.residentMb, side.server.residentMb());
      side.latencies.push((await run(side.name, side.server, 1, 1)).latencies);
    }
  }

  const stock = sides.find(({ name }) => name === STOCK)?.rates ?? [];
  const added = (latencies: number[][], share: number): number =>
    Math.round(
      1000 * median(latencies.map((each, round) => quantile(each, share) - quantile(direct[round] ?? [], share))),
    );
  return sides.map(({ name, rates, latencies, residentMb }) => ({
    scenario: scenario.name,
    proxy: name,
    perCpuSecond: Math.round(median(rates)),
    timesStock: Number(median(rates.map((rate, round) => rate / (stock[round] ?? Number.NaN))).toFixed(2)),
    addedP50: added(latencies, 0.5),
    addedP99: added(latencies, 0.99),
    residentMb,
  }));
}
