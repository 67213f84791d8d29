import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { LONGEST_READ } from "../admission/heavy.ts";
import { InFlight } from "../admission/in-flight.ts";
import { MemoryQueue } from "../admission/memory-queue.ts";
import { type Label, type Roster, rosterOf } from "../admission/roster.ts";
import { Turns } from "../admission/turns.ts";
import { ClusterWatcher } from "../cluster/facts/watcher.ts";
import { HeapClaims } from "../cluster/heap-claims.ts";
import { History } from "../cluster/history.ts";
import { Upstream } from "../cluster/nodes/upstream.ts";
import { Prober } from "../cluster/probes/prober.ts";
import { Views } from "../cluster/probes/views.ts";
import { mistakesInAuthorities } from "../config/pem.ts";
import { PemFiles } from "../config/renewal.ts";
import type { Config } from "../config/schema.ts";
import { parseEngine } from "../search/engine.ts";
import { Decisions } from "../telemetry/decisions.ts";
import { FaultLog } from "../telemetry/fault-log.ts";
import { Metrics } from "../telemetry/metrics.ts";
import { RecentDecisions } from "../telemetry/recent-decisions.ts";
import { UpstreamLog } from "../telemetry/upstream-log.ts";
import { WaitLog } from "../telemetry/wait-log.ts";
import { AsyncSearches } from "./async-searches.ts";
import { Buffers, mostPerRequest } from "./http/buffers.ts";
import { Deadlines } from "./http/deadlines.ts";

const LONGEST_WAIT_FOR_INDICES = 2000;
const SHARE_FOR_SPLITS = 3 / 4;

/** What all requests share. */
export interface Services {
  config: Config;
  log: Logger;
  metrics: Metrics;
  recent: RecentDecisions;
  decisions: Decisions;
  upstreamLog: UpstreamLog;
  faults: FaultLog;
  upstream: Upstream;
  cluster: ClusterWatcher;
  prober: Prober;
  views: Views;
  history: History;
  asyncSearches: AsyncSearches;
  turns: Turns<Label>;
  inFlight: InFlight;
  /** The guard's own, for the answers that it joins. */
  splitMemory: MemoryQueue;
  /** A node's, for large searches. */
  nodeHeap: MemoryQueue;
  heapClaims: HeapClaims;
  waitLog: WaitLog;
  roster(): Roster;
  buffers: Buffers;
  deadlines: Deadlines;
  /** Replaces `config`, once the indices have been listed for it: an alias could otherwise dodge a new policy. */
  reconfigure(config: Config): Promise<void>;
  stop(): Promise<void>;
}

/** `workers` is how many processes share a number in `admission.heavy`. */
export function startServices(config: Config, log: Logger, workers = 1): Services {
  const { urls, ca, engine, auth } = config.upstream;
  const authorities = ca ? new PemFiles({ ca }, mistakesInAuthorities) : undefined;
  const upstream = new Upstream(urls, authorities?.initial.ca, log);
  authorities?.watch((renewed) => upstream.trust(renewed.ca), log);
  const metrics = new Metrics(upstream);
  const recent = new RecentDecisions();
  const decisions = new Decisions(log, metrics, recent);
  const upstreamLog = new UpstreamLog(log, metrics);
  const asyncSearches = new AsyncSearches();
  const deadlines = new Deadlines();
  let newest = config;
  const cluster = new ClusterWatcher({
    upstream,
    config: () => newest,
    engine: parseEngine(engine),
    authorization: authorization(auth),
    log,
  });
  metrics.watchCluster(cluster);
  const turns = new Turns<Label>({
    limit() {
      const { heavy } = newest.admission;
      return heavy === "auto" ? undefined : heavy === "off" ? Infinity : Math.ceil(heavy / workers);
    },
    pool: () => cluster.facts.searchPool,
    readReport: () => cluster.readPoolReport(),
  });
  const inFlight = new InFlight(turns.reports);
  const roster = (): Roster => rosterOf(turns, newest.admission.heavy !== "off");
  const waitLog = new WaitLog(log, roster);
  metrics.admission.watch(turns);
  return {
    config,
    log,
    metrics,
    recent,
    decisions,
    upstreamLog,
    faults: new FaultLog(log),
    upstream,
    cluster,
    prober: new Prober(upstreamLog),
    views: new Views(upstream),
    history: new History(),
    asyncSearches,
    turns,
    inFlight,
    splitMemory: new MemoryQueue(() => SHARE_FOR_SPLITS * mostPerRequest()),
    nodeHeap: new MemoryQueue(() => (cluster.facts.requestBreakerBytes ?? Infinity) / workers, LONGEST_READ),
    heapClaims: new HeapClaims(upstream, authorization(auth)),
    waitLog,
    roster,
    buffers: new Buffers(),
    deadlines,
    async reconfigure(next) {
      newest = next;
      turns.advance();
      await Promise.race([cluster.indices.refresh(), sleep(LONGEST_WAIT_FOR_INDICES, undefined, { ref: false })]);
      this.config = newest;
    },
    stop() {
      asyncSearches.stop();
      decisions.stop();
      deadlines.stop();
      turns.stop();
      inFlight.stop();
      waitLog.stop();
      cluster.stop();
      authorities?.stop();
      return upstream.stop();
    },
  };
}

export function authorization(auth: Config["upstream"]["auth"]): string | undefined {
  if (!auth) return undefined;
  if (auth.apiKey) return `ApiKey ${auth.apiKey}`;
  return `Basic ${Buffer.from(`${auth.username}:${auth.password}`).toString("base64")}`;
}
