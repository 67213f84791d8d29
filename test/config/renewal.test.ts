import { copyFileSync, readFileSync } from "node:fs";
import { Agent, request } from "undici";
import { expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { guardedStub } from "../proxy/fixtures.ts";
import { selfSigned } from "../support/certificates.ts";
import { until } from "../support/guard-process.ts";

const RELOADED = "reloaded a certificate";
const REFUSED = "could not reload a certificate, so the last good one stays";

const said = ({ logs }: { logs: Record<string, unknown>[] }, message: string) =>
  until(() => logs.find(({ msg }) => msg === message));

async function statusTrusting(cert: string, url: string): Promise<number | string> {
  const dispatcher = new Agent({ connect: { ca: readFileSync(cert) } });
  onTestFinished(() => dispatcher.destroy());
  return request(url, { dispatcher }).then(
    ({ statusCode }) => statusCode,
    () => "untrusted",
  );
}

test("a renewed certificate is served once its key has come too", async () => {
  const [tls, renewed] = [selfSigned(), selfSigned()];
  const first = `${tls.cert}.first`;
  copyFileSync(tls.cert, first);
  const { guard } = await guardedStub({ listen: { tls } });
  const statuses = () => Promise.all([first, renewed.cert].map((cert) => statusTrusting(cert, guard.url)));

  copyFileSync(renewed.cert, tls.cert);
  expect((await said(guard, REFUSED)).reason).toContain("does not match");
  expect(await statuses()).toEqual([200, "untrusted"]);
  copyFileSync(renewed.key, tls.key);
  await said(guard, RELOADED);
  expect(await statuses()).toEqual(["untrusted", 200]);
});

test("new authorities are trusted, and the old ones no longer, on a kept connection either", async () => {
  const [tls, { cert: ca }, stranger] = [selfSigned(), selfSigned(), selfSigned()];
  const { guard: node } = await guardedStub({ listen: { tls } });
  const guard = await startGuard({ upstream: { urls: [node.url], ca } });
  onTestFinished(guard.close);
  const status = async () => (await guard.request("GET", "/_cat")).status;

  expect(await status()).toBe(502);
  copyFileSync(tls.cert, ca);
  await expect.poll(status, { timeout: 10_000 }).toBe(200);
  copyFileSync(stranger.cert, ca);
  await expect.poll(status, { timeout: 10_000 }).toBe(502);
});
