import { setMaxListeners } from "node:events";
import type { OutgoingHttpHeaders } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { send } from "../engines/guard.ts";

const NOTEBOOK_LOOPS = 8;
/** Each of the notebook's searches makes this many, which takes a few seconds. */
const COMPARISONS = 20_000_000;
const PAUSE_MS = 250;

export interface Sender {
  url: string;
  headers: OutgoingHttpHeaders;
}

export interface Answer {
  milliseconds: number;
  /** A search that failed has this. */
  reason?: string;
}

export interface Incident {
  /** These lists grow while it lasts. */
  answers: Record<"notebook" | "dashboard" | "report", Answer[]>;
  ended: Promise<unknown>;
}

// Each search has a value of its own, so that the engine's cache answers none.
const anyBytes = () => ({ range: { bytes: { gte: -Math.floor(Math.random() * 1e9) } } });

/** The engine tests every event against each filter. So this is slow, although it builds few buckets. */
const bands = (count: number) => ({
  size: 0,
  query: anyBytes(),
  aggs: {
    groups: {
      terms: { field: "status", size: 5 },
      aggs: {
        bands: { filters: { filters: Array.from({ length: count }, (_, gte) => ({ range: { bytes: { gte } } })) } },
      },
    },
  },
});

const panel = () => ({
  size: 0,
  query: { bool: { filter: [{ range: { "@timestamp": { gte: "now-1d" } } }, anyBytes()] } },
  aggs: { 1: { date_histogram: { field: "@timestamp", fixed_interval: "1h" } } },
});

const report = () => ({
  size: 0,
  query: anyBytes(),
  aggs: { per_user: { terms: { field: "user", size: 20_000 }, aggs: { bytes: { sum: { field: "bytes" } } } } },
});

/** A notebook floods `index` beside a dashboard and a report, until `signal` ends them all. */
export function startIncident(
  { index, events }: { index: string; events: number },
  senders: Record<keyof Incident["answers"], Sender>,
  signal: AbortSignal,
): Incident {
  const answers: Incident["answers"] = { notebook: [], dashboard: [], report: [] };
  setMaxListeners(0, signal);

  async function loop(name: keyof typeof answers, search: () => object, pauseMs: number): Promise<void> {
    const { url, headers } = senders[name];
    while (!signal.aborted) {
      const start = performance.now();
      const reason = await send(url, "POST", `/${index}/_search`, search(), headers, signal).then(
        ({ status, body }) => (status === 200 ? undefined : String(body.error?.reason ?? status)),
        String,
      );
      if (!signal.aborted) answers[name].push({ milliseconds: performance.now() - start, reason });
      await sleep(pauseMs, undefined, { signal }).catch(() => {});
    }
  }

  async function flood(): Promise<unknown> {
    // The others have been running for a while, as they would on a real cluster, so the guard knows their times.
    while (!signal.aborted && (answers.dashboard.length < 5 || answers.report.length < 1)) await sleep(PAUSE_MS);
    const search = () => bands(Math.ceil(COMPARISONS / events));
    return Promise.all(Array.from({ length: NOTEBOOK_LOOPS }, () => loop("notebook", search, PAUSE_MS)));
  }

  const ended = Promise.all([loop("dashboard", panel, PAUSE_MS), loop("report", report, 4 * PAUSE_MS), flood()]);
  return { answers, ended };
}
