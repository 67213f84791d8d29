import { Server } from "node:net";
import { networkInterfaces } from "node:os";
import { expect, onTestFinished, test, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { bindable } from "../../src/cli/host.ts";
import { guardedStub, STRICT, termsOf } from "../proxy/fixtures.ts";

const hasIpv6 = Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === "::1"));

test.runIf(hasIpv6)(":: serves both families, and logs an IPv4 caller as such", async () => {
  const { guard } = await guardedStub({ listen: { host: "::" }, admin: { host: "::" }, defaults: STRICT });
  for (const host of ["127.0.0.1", "[::1]"]) {
    const at = (url: string) => `http://${host}:${new URL(url).port}`;
    expect((await send(at(guard.url), "POST", "/logs/_search", termsOf(500))).status).toBe(200);
    expect((await send(at(guard.adminUrl), "GET", "/healthz")).status).toBe(200);
  }
  expect(guard.logs.flatMap(({ address }) => address ?? [])).toEqual(["127.0.0.1", "::1"]);
});

test("on a kernel without IPv6, :: is every IPv4 address", async () => {
  const listen = vi.spyOn(Server.prototype, "listen").mockImplementation(function (this: Server) {
    process.nextTick(() => this.emit("error", new Error("EAFNOSUPPORT")));
    return this;
  });
  onTestFinished(() => listen.mockRestore());
  expect([await bindable("::"), await bindable("::1")]).toEqual(["0.0.0.0", "::1"]);
});
