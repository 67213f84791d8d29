import { gzipSync } from "node:zlib";
import { Client } from "@elastic/elasticsearch";
import { expect, onTestFinished, test } from "vitest";
import { guardedStub } from "../fixtures.ts";

const nodesAt = (address: string) => {
  const node = { name: "nœud", http: { bound_address: [address], publish_address: address, max: 1 } };
  return { nodes: { a: node, b: node, starting: { name: "no http yet" } } };
};
const DIRECT = nodesAt("node-a/127.0.0.1:1");

const sniffable = () =>
  guardedStub(
    {},
    {
      handle({ headers }, response) {
        const text = JSON.stringify(DIRECT);
        response.setHeader("content-type", "application/json").setHeader("x-elastic-product", "Elasticsearch");
        if (headers["accept-encoding"]) response.setHeader("content-encoding", "gzip").end(gzipSync(text));
        else response.end(text);
      },
    },
  );

test.each(["/_nodes/_all/http", "/_nodes/http", "/_nodes/http,settings?flat_settings", "/_nodes/http%2Csettings/"])(
  "%s gives the guard's address, also to a client that takes gzip",
  async (path) => {
    const { guard } = await sniffable();
    const { body } = await guard.request("GET", path, undefined, { "accept-encoding": "gzip" });
    expect(body).toEqual(nodesAt(new URL(guard.url).host));
  },
);

test.each([
  [{ host: "guard.test:9280" }, "guard.test:9280"],
  [{ host: "guard.test" }, "guard.test:80"],
  [{ host: "guard.test", "x-forwarded-proto": "https" }, "guard.test:443"],
  [{ host: "[::1]" }, "[::1]:80"],
  [{ host: "[::1]:9280" }, "[::1]:9280"],
  [{ host: 'a","roles":"$&' }, undefined],
])("%j is told %s, or else the socket's address", async (headers, address) => {
  const { guard } = await sniffable();
  const { body } = await guard.request("GET", "/_nodes/http", undefined, headers);
  expect(body).toEqual(nodesAt(address ?? new URL(guard.url).host));
});

test.each(["/_nodes", "/_nodes/stats/http", "/_nodes/_all/os"])("%s is left alone", async (path) => {
  const { guard } = await sniffable();
  expect((await guard.request("GET", path)).body).toEqual(DIRECT);
});

test("a client takes several nodes at one address, and sniffs again", async () => {
  const { guard } = await sniffable();
  const client = new Client({ node: guard.url });
  onTestFinished(() => client.close());
  for (const reason of ["first", "second"]) {
    client.transport.sniff({ reason, context: null });
    expect(await new Promise((resolve) => client.diagnostic.once("sniff", resolve))).toBeNull();
  }
  expect(new Set(client.connectionPool.connections.map(({ url }) => url.origin))).toEqual(new Set([guard.url]));
});
