import { randomBytes } from "node:crypto";
import { describe, inject } from "vitest";
import { type EngineClient, sendRequest } from "../../engines/http.ts";
import { ENGINE_IDS, type EngineId } from "../../engines/index.ts";

export { ENGINE_IDS };

/** Elasticsearch 9 differs little from 8.19, so it runs only the tests of how an engine counts and refuses. */
export const COUNTING_IDS: readonly EngineId[] = [...ENGINE_IDS, "elasticsearch-9"];

export const { end: EVENTS_END, urls } = inject("fleet");

export interface SharedEngine extends EngineClient {
  id: EngineId;
  url: string;
}

/** Test files share these engines. A test that restarts one, or changes a cluster setting, starts its own. */
export function onEngines(ids: readonly EngineId[], suite: (engine: SharedEngine) => void): void {
  for (const id of ids) {
    const url = urls[id] ?? "";
    const request: EngineClient["request"] = (method, path, body) => sendRequest(url, { method, path, body });
    describe.skipIf(!url)(id, () => suite({ id, url, request }));
  }
}

export const uniqueName = (prefix: string): string => `${prefix}-${randomBytes(4).toString("hex")}`;
