import { expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { ADMIN, onSecured } from "../support/secured-engines.ts";

const ANSWERED_BEFORE_A_HANDLER = [
  ["GET", "/favicon.ico"],
  ["HEAD", "/favicon.ico"],
  ["GET", "/_no/such/path/here"],
  ["DELETE", "/_search"],
  ["GET", "/_search?a=%zz"],
  ["POST", "/_search", "x", { "content-type": "text/plain" }],
] as const;

onSecured(["opensearch-2.19"], (engine) => {
  test("an anonymous request leaves no refusal for the next caller", async () => {
    const reader = await engine.createReader("events");
    const guard = await startGuard({ upstream: { urls: [engine.url], ca: engine.caFile, auth: ADMIN } });
    onTestFinished(guard.close);
    for (const [method, path, body, headers] of ANSWERED_BEFORE_A_HANDLER) {
      await guard.request(method, path, body, headers);
      const { status } = await guard.request("GET", "/events/_count", undefined, reader.headers);
      expect(status, `after ${method} ${path}`).toBe(200);
    }
  });
});
