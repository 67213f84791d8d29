import { setTimeout as sleep } from "node:timers/promises";
import { type RunningGuard, send } from "../engines/guard.ts";
import type { Now } from "../src/oversight/views.ts";
import { formatCount, SECOND } from "../src/search/units.ts";
import { EVENTS } from "./data.ts";
import { type Answer, startIncident } from "./incident.ts";

export const TEAMS = [
  { name: "data-science", match: { user: ["notebook"] } },
  { name: "dashboards", match: { user: ["grafana"] } },
  { name: "finance", match: { user: ["weekly-report"] } },
];
const PANEL = { "user-agent": "Grafana/12.1.0", "x-dashboard-uid": "fleet", "x-panel-id": "2" };
const BLOCK = { user: "notebook", for: "1h", reason: "The demo has ended this incident.", cancel: true };

function describeTimes(answers: Answer[]): string {
  const times = answers.map(({ milliseconds }) => Math.round(milliseconds)).sort((a, b) => a - b);
  const [median = 0, longest = 0] = [times[times.length >> 1], times.at(-1)];
  const both = `Its median time was ${formatCount(median)} ms, and its longest ${formatCount(longest)} ms.`;
  return times.length > 0 ? `The dashboard got ${times.length} answers. ${both}` : "The dashboard got no answer.";
}

/** A person who watches gets time to stop the notebook. If nobody does, the demo blocks it. */
export async function showIncident({ url, adminUrl }: RunningGuard, isWatched: boolean, interrupted: AbortSignal) {
  const [floodSeconds, calmSeconds] = isWatched ? [120, 20] : [20, 3];
  const as = (user: string, more = {}) => ({ url, headers: { authorization: `Basic ${btoa(`${user}:`)}`, ...more } });
  const senders = { notebook: as("notebook"), dashboard: as("grafana", PANEL), report: as("weekly-report") };
  const over = new AbortController();
  const { answers, ended } = startIncident(
    { index: "events", events: EVENTS },
    senders,
    AbortSignal.any([over.signal, interrupted]),
  );
  const refusal = () => answers.notebook.find(({ reason }) => reason?.includes("[bucketguard:blocked]"))?.reason;

  async function watch(seconds: number, isDone = (): unknown => false): Promise<void> {
    const seen = answers.dashboard.length;
    for (let second = 1; second <= seconds && !isDone() && !interrupted.aborted; second++) {
      await sleep(SECOND);
      if (second % 10 === 0) console.log(`  ${describe((await send(adminUrl, "GET", "/searches")).body)}`);
    }
    console.log(`  ${describeTimes(answers.dashboard.slice(seen))}`);
  }

  try {
    console.log("\nAn incident: a notebook floods the cluster, beside a dashboard and a report");
    console.log(`  Open ${adminUrl} and press Block on the notebook. In ${floodSeconds} s, the demo does it for you.`);
    await watch(floodSeconds, refusal);
    if (interrupted.aborted) return;
    if (!refusal()) await send(adminUrl, "POST", "/blocks", BLOCK);
    console.log(`\nThe notebook is blocked. The others go on for ${calmSeconds} s.`);
    await watch(calmSeconds);
    console.log(`  The notebook reads: ${refusal()}`);
  } finally {
    over.abort();
    await ended;
  }
}

const describe = ({ users }: Now): string =>
  users
    .map(({ user, threads, waiting }) => `${user}: threads held ${threads}, searches waiting ${waiting}`)
    .join("; ") || "Nobody holds the room, and nobody waits.";
