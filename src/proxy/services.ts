import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { ClusterWatcher } from "../cluster/facts/watcher.ts";
import { History } from "../cluster/history.ts";
import { Identities } from "../cluster/identities.ts";
import { Upstream } from "../cluster/nodes/upstream.ts";
import { Prober } from "../cluster/probes/prober.ts";
import { Views } from "../cluster/probes/views.ts";
import { mistakesInAuthorities } from "../config/pem.ts";
import { PemFiles } from "../config/renewal.ts";
import type { Config } from "../config/schema.ts";
import { ownerOf } from "../execution/owner.ts";
import { Scheduler } from "../execution/scheduler.ts";
import { Oversight } from "../oversight/oversight.ts";
import { parseEngine } from "../search/engine.ts";
import { type Overview, overviewOf } from "../telemetry/admission-overview.ts";
import { Decisions } from "../telemetry/decisions.ts";
import { FaultLog } from "../telemetry/fault-log.ts";
import { Metrics } from "../telemetry/metrics.ts";
import { RecentDecisions } from "../telemetry/recent-decisions.ts";
import { UpstreamLog } from "../telemetry/upstream-log.ts";
import { WaitLog } from "../telemetry/wait-log.ts";
import { Buffers, mostPerRequest } from "./http/buffers.ts";
import { Deadlines } from "./http/deadlines.ts";
import { SharedSubmissions } from "./shared-submissions.ts";
import { type Sharing, startSharing, type WorkerContext } from "./sharing.ts";
import { Submissions } from "./submissions.ts";

const LONGEST_WAIT_FOR_INDICES = 2000;
const LONGEST_WAIT_FOR_CLEAN_UP = 1500;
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
  identities: Identities;
  sharing: Sharing;
  oversight: Oversight;
  submissions: Submissions;
  scheduler: Scheduler;
  overview(): Overview;
  /** Takes work that no caller waits for, and that a shutdown gives a moment to end. It must not fail. */
  cleanUp(work: Promise<unknown>): void;
  buffers: Buffers;
  deadlines: Deadlines;
  /** Replaces `config`, once the indices have been listed for it: an alias could otherwise dodge a new policy. */
  reconfigure(config: Config): Promise<void>;
  stop(): Promise<void>;
}

export function startServices(config: Config, log: Logger, worker?: WorkerContext): Services {
  const { urls, ca, engine, auth } = config.upstream;
  const authorities = ca ? new PemFiles({ ca }, mistakesInAuthorities) : undefined;
  const upstream = new Upstream(urls, authorities?.initial.ca, log);
  authorities?.watch((renewed) => upstream.trust(renewed.ca), log);
  const metrics = new Metrics(upstream);
  const recent = new RecentDecisions();
  const decisions = new Decisions(log, metrics, recent);
  const upstreamLog = new UpstreamLog(log, metrics);
  const cleanUps = new Set<Promise<unknown>>();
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
  const sharing = startSharing(config, cluster, log, worker);
  const submissions = new Submissions(
    sharing.isShared ? new SharedSubmissions(sharing.store, sharing.health) : undefined,
  );
  metrics.watchStore(sharing.health);
  const overview = (): Overview => overviewOf(scheduler, newest.admission.heavy !== "off");
  const waitLog = new WaitLog(log, overview);
  const scheduler: Scheduler = new Scheduler({
    nodes: () => cluster.facts.searchNodes,
    readReport: (known) => cluster.readPoolReport(known),
    placements: cluster.placements,
    peers: sharing.isShared ? sharing : undefined,
    ownerOf: (caller) => ownerOf(caller, newest.teams, sharing.secret),
    settings() {
      const { heavy, wait } = newest.admission;
      // With admission off, only the pieces of splits come here, and they wait for nothing but the guard's memory.
      const places = heavy === "auto" ? undefined : heavy === "off" ? Infinity : heavy;
      return { places, patience: wait };
    },
    memory: () => ({
      nodeHeap: cluster.facts.requestBreakerBytes ?? Infinity,
      guardMemory: SHARE_FOR_SPLITS * mostPerRequest(),
    }),
    onWaited: (result, ms) => metrics.admission.ended(result, ms),
    onWaiting: (waiting) => waitLog.review(waiting),
  });
  metrics.admission.watch(scheduler);
  const oversight = new Oversight({
    ...{ sharing, scheduler, upstream, overview },
    metrics: metrics.teams,
    config: () => services.config,
  });
  const services: Services = {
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
    identities: new Identities(upstream, () => cluster.facts.engine),
    sharing,
    oversight,
    submissions,
    scheduler,
    overview,
    cleanUp(work) {
      cleanUps.add(work);
      void work.then(() => cleanUps.delete(work));
    },
    buffers: new Buffers(),
    deadlines,
    async reconfigure(next) {
      newest = next;
      scheduler.queue.planSoon();
      await Promise.race([cluster.indices.refresh(), sleep(LONGEST_WAIT_FOR_INDICES, undefined, { ref: false })]);
      this.config = newest;
      oversight.noteReload();
    },
    async stop() {
      submissions.stop();
      decisions.stop();
      deadlines.stop();
      const leaving = Promise.all([scheduler.stop(), oversight.stop()]);
      waitLog.stop();
      cluster.stop();
      authorities?.stop();
      await Promise.race([
        Promise.all([leaving, ...cleanUps]),
        sleep(LONGEST_WAIT_FOR_CLEAN_UP, undefined, { ref: false }),
      ]);
      sharing.store.close();
      await upstream.stop();
    },
  };
  return services;
}

export function authorization(auth: Config["upstream"]["auth"]): string | undefined {
  if (!auth) return undefined;
  if (auth.apiKey) return `ApiKey ${auth.apiKey}`;
  return `Basic ${Buffer.from(`${auth.username}:${auth.password}`).toString("base64")}`;
}
