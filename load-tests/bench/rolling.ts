import { setTimeout as sleep } from "node:timers/promises";
import { buildImage } from "../../engines/containers/image.ts";
import { missingForContainers } from "../../engines/containers/podman.ts";
import { loadEvents } from "../../engines/events.ts";
import { missingTools, startEngine } from "../../engines/index.ts";
import { SECOND } from "../../src/search/units.ts";
import { containedGuard } from "../guard-process.ts";
import { startBalancer } from "./balancer.ts";
import { dashboard, heavyCallers, statusOf, together } from "./crowd.ts";
import { anew, ENGINE, HEAVY_CALLERS, ordinary } from "./neighbours.ts";
import { hostsEvery } from "./pieces.ts";

const SECONDS = 45;
/** About 48,000 buckets. */
const heavy = () => ({ index: "events", body: anew(hostsEvery("3h")) });

/** Replaces both of two containers as the chart does: a new one is ready before an old one gets SIGTERM. */
export async function rollingUpdate(): Promise<void> {
  const missing = missingForContainers() ?? missingTools(ENGINE);
  if (missing) return console.log(`Skipping the rolling update. ${missing}`);
  const [engine] = await Promise.all([startEngine(ENGINE, { onProgress: console.error }), buildImage()]);
  const old = await Promise.all([containedGuard(engine.url), containedGuard(engine.url)]);
  const backends = new Set(old);
  const { url, close } = await startBalancer(backends);
  try {
    const end = Date.now();
    await loadEvents(engine, { count: 100_000, shards: 5, end });
    const panel = ordinary("events", end);
    await Promise.all([dashboard([url], 10, panel), statusOf(url, "warm-up", heavy())]);
    const load = (through: string, seconds: number) =>
      together(dashboard([through], seconds, panel), heavyCallers([through], seconds, HEAVY_CALLERS, heavy));

    async function replaceAll(): Promise<object> {
      await sleep(2 * SECOND);
      const [start, exitCodes] = [performance.now(), [] as number[]];
      for (const guard of old) {
        backends.add(await containedGuard(engine.url));
        exitCodes.push(await guard.terminate());
      }
      return { "update, s": Math.round((performance.now() - start) / SECOND), "exit codes": exitCodes.join() };
    }

    console.table({
      alone: await dashboard([url], 10, panel),
      "beside heavy callers": await load(url, 20),
      "and a rolling update": await together(load(url, SECONDS), replaceAll()),
      "beside them, direct": await load(engine.url, 20),
    });
  } finally {
    close();
    for (const guard of backends) guard.stop();
    await engine.stop();
  }
}
