import type { ClusterStatus } from "../../cluster/facts/status.ts";
import type { Report } from "../../explain/report.ts";
import type { Overview } from "../../telemetry/admission-overview.ts";
import type { DecisionGroup } from "../../telemetry/recent-decisions.ts";

const TOKEN_KEY = "admin.token";
const TIMEOUT_MS = 30_000;

export class NeedsToken extends Error {}

export const keepToken = (token: string): void => sessionStorage.setItem(TOKEN_KEY, token);

export const requestReport = (search: string, index: string, as: string): Promise<Report> =>
  call(`explain?${new URLSearchParams({ index, as })}`, { method: "POST", body: search });

export const requestCluster = (): Promise<ClusterStatus> => call("cluster");

export const requestDecisions = async (): Promise<DecisionGroup[]> =>
  (await call<{ decisions: DecisionGroup[] }>("decisions")).decisions;

export const requestOverview = (): Promise<Overview> => call("admission");

/** Paths are relative, so that the page also works under a prefix. Every failure has a message fit to show. */
async function call<Reply>(path: string, init: RequestInit = {}): Promise<Reply> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers: HeadersInit = token ? { authorization: `Bearer ${asHeaderBytes(token)}` } : {};
  const response = await fetch(path, { ...init, headers, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error("The guard does not answer. Is it still running?");
  });
  if (response.ok) return response.json();
  if (response.status === 401) {
    throw new NeedsToken(token ? "That is not this guard's admin.token." : "Enter this guard's admin.token to go on.");
  }
  const body: { error?: { reason?: string } } = await response.json().catch(() => ({}));
  throw new Error(body.error?.reason ?? `The guard answered with status ${response.status}.`);
}

const asHeaderBytes = (text: string): string => String.fromCharCode(...new TextEncoder().encode(text));
