import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../src/search/units.ts";
import { ascending, quantile } from "./load.ts";

const PER_SECOND = 5;
const PATIENCE = 30 * SECOND;

export interface Request {
  index: string;
  body: object;
}

/** The reply is read and not parsed, which would stall this process's own timetable. */
export async function statusOf(
  url: string,
  caller: string,
  { index, body }: Request,
  signal?: AbortSignal,
): Promise<number> {
  const headers = {
    "content-type": "application/json",
    "accept-encoding": "identity",
    authorization: `Basic ${btoa(`${caller}:none`)}`,
  };
  try {
    const response = await fetch(`${url}/${index}/_search`, {
      method: "POST",
      headers,
      body: JSON.stringify(body),
      signal: signal ?? null,
    });
    await response.arrayBuffer();
    return response.status;
  } catch {
    return 0;
  }
}

/** Each call gives the next, as a balancer would. */
export function rotation(urls: readonly string[]): () => string {
  let turn = 0;
  return () => urls[turn++ % urls.length] ?? "";
}

/** A dashboard's searches leave on a timetable, and their time counts from when they were due, so a stall shows. */
export async function dashboard(urls: readonly string[], seconds: number, panel: (serial: number) => Request) {
  const [start, next] = [performance.now(), rotation(urls)];
  const answers = await Promise.all(
    Array.from({ length: seconds * PER_SECOND }, async (_, serial) => {
      const due = (serial * SECOND) / PER_SECOND;
      await sleep(due);
      const status = await statusOf(next(), "dashboard", panel(Math.round(start + due)), AbortSignal.timeout(PATIENCE));
      return { status, ms: performance.now() - start - due };
    }),
  );
  const times = ascending(answers.map(({ ms }) => ms));
  return {
    "p50 ms": Math.round(quantile(times, 0.5)),
    "p95 ms": Math.round(quantile(times, 0.95)),
    failed: `${answers.filter(({ status }) => status !== 200).length} of ${answers.length}`,
  };
}

/** Each keeps to one replica, and sends its next search when the last is answered. */
export async function heavyCallers(
  urls: readonly string[],
  seconds: number,
  count: number,
  search: (caller: number) => Request,
) {
  const start = performance.now();
  const served = await Promise.all(
    Array.from({ length: count }, async (_, caller) => {
      const statuses: number[] = [];
      while (performance.now() - start < seconds * SECOND)
        statuses.push(await statusOf(urls[caller % urls.length] ?? "", `script-${caller}`, search(caller)));
      return statuses;
    }),
  );
  const all = served.flat();
  return {
    "heavy answered": `${all.filter((status) => status === 200).length} of ${all.length}`,
    "least for a caller": Math.min(...served.map(({ length }) => length)),
    "heavy a minute": Math.round((all.length * 60 * SECOND) / (performance.now() - start)),
  };
}

export interface Flood {
  loops: number;
  search(loop: number, serial: number): Request;
  /** By default, one user runs all the loops. */
  user?(loop: number): string;
}

/** Runs the loops for that long, leaves what is then unanswered, and gives the answers a second. */
export async function floodRate(urls: readonly string[], seconds: number, flood: Flood): Promise<number> {
  const [over, next] = [AbortSignal.timeout(seconds * SECOND), rotation(urls)];
  setMaxListeners(0, over);
  let [serial, answered] = [0, 0];
  const loops = Array.from({ length: flood.loops }, async (_, loop) => {
    while (!over.aborted) {
      const status = await statusOf(next(), flood.user?.(loop) ?? "notebook", flood.search(loop, serial++), over);
      if (status === 200) answered++;
      else await sleep(100);
    }
  });
  await Promise.all(loops);
  return answered / seconds;
}

export const together = async (...parts: Promise<object>[]): Promise<object> =>
  Object.assign({}, ...(await Promise.all(parts)));
