import { onTestFinished } from "vitest";
import { bulk } from "../../engines/events.ts";
import { startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { uniqueName } from "./shared-engines.ts";

/** A guard in front of a real engine, until the test ends. */
export async function guardOf(engine, defaults = {}, more = {}) {
  const guard = await startGuard({ upstream: { urls: [engine.url] }, defaults, ...more });
  onTestFinished(guard.close);
  return guard;
}

/** An index of its own for the test. `fields` gives each field's type, or its whole mapping. */
export async function indexOf(engine, fields, documents, settings = {}) {
  const index = uniqueName("case");
  const properties = Object.fromEntries(
    Object.entries(fields).map(([name, type]) => [name, typeof type === "string" ? { type } : type]),
  );
  await requestOk(engine, "PUT", `/${index}`, {
    settings: { number_of_replicas: 0, ...settings },
    mappings: { properties },
  });
  onTestFinished(async () => void (await engine.request("DELETE", `/${index}`)));
  await bulk(engine, index, documents);
  return index;
}

export const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
