import type { Server } from "../guard-process.ts";
import { load } from "./load.ts";
import { SCENARIOS } from "./scenarios.ts";

const CONNECTIONS = { passing: 850, measured: 50, capped: 50, rejected: 30, msearch: 10, bulk: 10 };

/** Every scenario at once on 1,000 connections, with the metrics scraped as Prometheus would. */
export async function soak(guard: Server & { adminUrl?: string }, minutes: number): Promise<void> {
  const resident: number[] = [];
  const sampling = setInterval(() => resident.push(guard.residentMb()), 60_000);
  const scraping = setInterval(() => void fetch(`${guard.adminUrl}/metrics`).then((reply) => reply.text()), 15_000);
  const totals = { requests: 0, failures: 0 };
  const loadWith = async ([name, connections]: [string, number]): Promise<void> => {
    const scenario = SCENARIOS.find((each) => each.name === name);
    if (!scenario) throw new Error(`There is no scenario ${name}.`);
    const status = scenario.action === "reject" ? 400 : 200;
    const { requests, failures } = await load(guard.url, scenario, { connections, seconds: minutes * 60 + 1, status });
    totals.requests += requests;
    totals.failures += failures.length;
    if (failures.length > 0) console.log(`${name} failed with: ${[...new Set(failures)].join(", ")}`);
  };
  const { peak } = await guard.watchMemory(() => Promise.all(Object.entries(CONNECTIONS).map(loadWith)));
  clearInterval(sampling);
  clearInterval(scraping);
  console.log(`${minutes} minutes on 1,000 connections: ${totals.requests} requests, ${totals.failures} failures`);
  console.log(`Resident MB after each minute: ${resident.join(" ")}; at the peak: ${peak}`);
  if (totals.failures > 0) process.exitCode = 1;
}
