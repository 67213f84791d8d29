import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { policyFor } from "../../src/config/policies.ts";
import { UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { selfSigned } from "../support/certificates.ts";
import { scratchFolder } from "../support/scratch.ts";

test("a file of the first release keeps its meaning", () => {
  const PEM = `${scratchFolder()}/any.pem`;
  const { cert, key } = selfSigned();
  writeFileSync(PEM, Buffer.concat([readFileSync(cert), readFileSync(key)]));
  const config = loadConfig({ config: "test/config/first-release.yaml" }, { PEM, PORT: "9000", PASSWORD: "1234" });
  const policyOf = (target: string, headers = {}) =>
    policyFor(config, { targets: [target], params: new Map(), headers }, { engine: UNKNOWN_ENGINE, maxBuckets: 100 });

  expect(config).toMatchObject({
    listen: { host: "0.0.0.0", port: 9000, tls: { cert: PEM, key: PEM } },
    admin: { host: "10.0.0.1", port: 9001, token: "${literal}" },
    upstream: {
      urls: ["https://a:9200", "https://b:9200"],
      ca: PEM,
      engine: "opensearch@2.19",
      auth: { username: "guard", password: "1234" },
      tiers: { data_frozen: { indices: ["archive-*"], settings: { "index.store.type": "remote_snapshot" } } },
    },
  });
  expect(policyOf("logs-1")).toMatchObject({
    name: "default",
    mode: "observe",
    buckets: { max: 30_000, maxPerShard: 90_000, onExcess: "reject", widenIntervals: false, shrinkPages: true },
    sizes: { maxSize: 5000, maxShardSize: 8000, fitToData: true },
    memory: { max: 512 * 2 ** 20 },
    tiers: { always: [], whenUnbounded: ["data_cold", "data_frozen"] },
    lookback: { field: "timestamp", max: 864_000_000 },
    measure: { enabled: false, timeout: 500, ttl: 120_000, onFailure: "pass" },
    onUnreadable: "pass",
  });
  expect(policyOf("logs-1", { authorization: `Basic ${btoa("grafana:x")}`, "x-team": "web" })).toMatchObject({
    name: "dashboards",
    mode: "enforce",
    buckets: { max: 100, maxPerShard: 1000, onExcess: "cap", widenIntervals: true, shrinkPages: false },
    sizes: { maxSize: null, maxShardSize: null, fitToData: false },
    memory: { max: 2 * 2 ** 30 },
    tiers: { always: ["data_warm"], whenUnbounded: [] },
    lookback: null,
    measure: { enabled: true, timeout: 1000, ttl: 3_600_000, onFailure: "bound" },
    onUnreadable: "reject",
  });
  expect(policyOf(".monitoring-es-7")).toMatchObject({ name: "stack-monitoring", mode: "off" });
});
