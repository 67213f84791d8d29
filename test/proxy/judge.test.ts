import { expect, test, vi } from "vitest";
import { decide } from "../../src/decide/decide.ts";
import { guardedStub } from "./fixtures.ts";

vi.mock(import("../../src/decide/decide.ts"), { spy: true });

const crash = (): never => {
  throw new TypeError("a fault of ours");
};

test("a fault in the guard fails that search alone, and only the log has the details", async () => {
  const { guard } = await guardedStub();
  vi.mocked(decide).mockImplementationOnce(crash);
  const reply = await guard.request("POST", "/_search", {});
  expect(reply).toMatchObject({ status: 500, body: { error: { reason: expect.stringContaining(":internal]") } } });
  expect(String(reply.bytes)).not.toContain("a fault of ours");
  expect(JSON.stringify(guard.logs)).toContain("a fault of ours");
  expect((await guard.request("POST", "/_search", {})).status).toBe(200);
});

test("in observe mode not even a fault in the guard fails a search", async () => {
  const { guard } = await guardedStub({ defaults: { mode: "observe" } });
  vi.mocked(decide).mockImplementationOnce(crash);
  expect((await guard.request("POST", "/_search", {})).status).toBe(200);
});
