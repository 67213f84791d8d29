import { expect, test } from "vitest";
import { SECURED_EVENT_COUNT } from "../support/fleet.ts";
import { LOCK_OUT_AFTER, onSecured, SECURED_IDS } from "../support/secured-engines.ts";

// Other tests prove little unless these engines enforce what real ones do.
onSecured(SECURED_IDS, (engine) => {
  test("a reader may search its indices, and do no more", async () => {
    const reader = await engine.createReader("events");
    expect((await reader.request("GET", "/events/_count")).body.count).toBe(SECURED_EVENT_COUNT);
    expect((await reader.request("GET", "/payroll/_count")).status).toBe(403);
    expect((await reader.request("GET", "/")).status).toBe(403);
    expect((await engine.as().request("GET", "/events/_count")).status).toBe(401);
  });
});

onSecured(["elasticsearch-8.19"], (engine) => {
  test("answers ES|QL", async () => {
    const { body } = await engine.admin.request("POST", "/_query", { query: "FROM events | STATS COUNT(*)" });
    expect(body.values).toEqual([[SECURED_EVENT_COUNT]]);
  });

  test("audits a failed login", async () => {
    const { auth } = await engine.createUser();
    await engine.as({ ...auth, password: "mistyped" }).request("GET", "/");
    await expect.poll(() => engine.failedLogins(auth.username)).toBe(1);
  });
});

onSecured(["opensearch-2.19"], (engine) => {
  test("locks an account", async () => {
    const reader = await engine.createReader("events");
    for (let failed = 0; failed < LOCK_OUT_AFTER; failed++) {
      expect((await reader.request("GET", "/events/_count")).status).toBe(200);
      await engine.as({ ...reader.auth, password: "mistyped" }).request("GET", "/");
    }
    // The lock is not always in place when the last failed login has been answered.
    await expect
      .poll(async () => (await reader.request("GET", "/events/_count")).status, { timeout: 10_000 })
      .toBe(401);
  });
});
