import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { get } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../../engines/guard.ts";
import { startStub } from "../../../engines/stub.ts";

const SELF_SIGNED = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1";

test("a guard reaches another's HTTPS listener only if it trusts the certificate", async () => {
  const folder = mkdtempSync(join(tmpdir(), "bucketguard-tls-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  execFileSync("openssl", [...SELF_SIGNED.split(" "), "-out", cert, "-keyout", key], { stdio: "ignore" });

  const stub = await startStub({ reply: () => ({ nodes: { a: { http: { publish_address: "node-a:9200" } } } }) });
  const secure = await startGuard({ listen: { tls: { cert, key } }, upstream: { urls: [stub.url] } });
  const trusting = await startGuard({ upstream: { urls: [secure.url], ca: cert } });
  const wary = await startGuard({ upstream: { urls: [secure.url] } });
  onTestFinished(async () => {
    for (const server of [wary, trusting, secure, stub]) await server.close();
  });

  expect((await trusting.request("GET", "/_cluster/health")).status).toBe(200);
  expect((await wary.request("GET", "/_cluster/health")).body.error.reason).toContain("SELF_SIGNED_CERT");
  expect(stub.requests).toHaveLength(1);

  const sniff = get(`${secure.url}/_nodes/http`, {
    ca: readFileSync(cert),
    headers: { host: "127.0.0.1" },
    agent: false,
  });
  const [reply] = await once(sniff, "response");
  expect(await json(reply)).toEqual({ nodes: { a: { http: { publish_address: "127.0.0.1:443" } } } });
});
