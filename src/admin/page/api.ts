import type { ClusterStatus } from "../../cluster/facts/status.ts";
import type { Report } from "../../explain/report.ts";
import type { Block, Dimension, History, Now, Usage } from "../../oversight/views.ts";

const TOKEN_KEY = "admin.token";
const TIMEOUT_MS = 30_000;
/** A guard that hangs must soon show as down. */
const LIVE_TIMEOUT_MS = 5000;

export class NeedsToken extends Error {}
export class GuardDown extends Error {
  constructor() {
    super(`The guard at ${location.host} does not answer.`);
  }
}

export type Target = Pick<Block, "user" | "team" | "fingerprint">;
export type NewBlock = Target & { for?: string; reason?: string; cancel: boolean };
export type MadeBlock = Block & { warning?: string };
export type Period = "1h" | "24h" | "7d" | "30d";

export const keepToken = (token: string): void => sessionStorage.setItem(TOKEN_KEY, token);

export const requestNow = (): Promise<Now> => json("searches", { signal: AbortSignal.timeout(LIVE_TIMEOUT_MS) });

export const cancelSearch = (id: string): Promise<unknown> =>
  json(`searches/${encodeURIComponent(id)}`, { method: "DELETE" });

export const requestBlocks = async (): Promise<Block[]> => (await json<{ blocks: Block[] }>("blocks")).blocks;

export const addBlock = (block: NewBlock): Promise<MadeBlock> =>
  json("blocks", { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(block) });

export const removeBlock = (id: string): Promise<MadeBlock> =>
  json(`blocks/${encodeURIComponent(id)}`, { method: "DELETE" });

export const requestUsage = (by: Dimension, since: Period): Promise<Usage> => json(`usage?by=${by}&since=${since}`);

export const requestCsv = async (by: Dimension, since: Period): Promise<Blob> =>
  (await call(`usage?by=${by}&since=${since}&format=csv`)).blob();

export const requestHistory = (user: string): Promise<History> =>
  json(user ? `history?${new URLSearchParams({ user })}` : "history");

export const requestCluster = (): Promise<ClusterStatus> => json("cluster");

export const requestReport = (search: string, index: string, as: string): Promise<Report> =>
  json(`explain?${new URLSearchParams({ index, as })}`, { method: "POST", body: search });

const json = async <Reply>(path: string, init?: RequestInit): Promise<Reply> => (await call(path, init)).json();

/** Paths are relative, so that the page also works under a prefix. Every failure has a message fit to show. */
async function call(path: string, init: RequestInit = {}): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers = { ...init.headers, ...(token && { authorization: `Bearer ${asHeaderBytes(token)}` }) };
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS), ...init, headers }).catch(() => {
    throw new GuardDown();
  });
  if (response.ok) return response;
  if (response.status === 401) {
    throw new NeedsToken(token ? "That is not this guard's admin.token." : "Enter this guard's admin.token to go on.");
  }
  const { error }: { error?: { reason?: string } } = await response.json().catch(() => ({}));
  if (error?.reason) throw new Error(error.reason);
  // An ingress answers like this in place of a guard that is gone.
  if ([502, 503, 504].includes(response.status)) throw new GuardDown();
  throw new Error(`The guard answered with status ${response.status}.`);
}

const asHeaderBytes = (text: string): string => String.fromCharCode(...new TextEncoder().encode(text));
