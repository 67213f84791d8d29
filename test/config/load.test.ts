import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { loadConfig, parseConfig } from "../../src/config/load.ts";
import { ConfigError } from "../../src/config/mistakes.ts";
import { configJsonSchema } from "../../src/config/schema.ts";
import type { Environment, Flags } from "../../src/config/settings.ts";
import { selfSigned } from "../support/certificates.ts";

const folder = mkdtempSync(join(tmpdir(), "bucketguard-config-"));
afterAll(() => rmSync(folder, { recursive: true }));

function load(yaml: string | Buffer, env: Environment = {}, flags: Flags = {}) {
  const config = join(folder, "guard.yaml");
  writeFileSync(config, yaml);
  return loadConfig({ config, ...flags }, env);
}

function complaint(...args: Parameters<typeof load>): string {
  try {
    load(...args);
  } catch (error) {
    if (error instanceof ConfigError) return error.message.replaceAll(`${folder}/`, "");
    throw error;
  }
  throw new Error("The configuration was accepted.");
}

describe("a file", () => {
  const yaml = "# größe\nlisten:\n  port: 7\n";

  test.each([
    ["in UTF-16", Buffer.from(`\ufeff${yaml}`, "utf16le")],
    ["with lines that end in CR", yaml.replaceAll("\n", "\r")],
  ])("%s is read", (_, content) => {
    expect(load(content).listen.port).toBe(7);
  });
});

describe("sources", () => {
  test("flags beat variables, and variables beat the file", () => {
    const env = { BUCKETGUARD_PORT: "2", BUCKETGUARD_ADMIN_PORT: "2" };
    const { listen, admin } = load("listen: { host: file, port: 1 }\nadmin: { port: 1 }", env, { port: "3" });
    expect([listen.host, admin.port, listen.port]).toEqual(["file", 2, 3]);
  });

  test("a variable holds a list", () => {
    const env = { BUCKETGUARD_UPSTREAM: "http://a:1, http://b:2", BUCKETGUARD_EXCLUDE_TIERS: "data_cold,data_frozen" };
    expect(loadConfig({}, env)).toMatchObject({
      upstream: { urls: ["http://a:1", "http://b:2"] },
      defaults: { tiers: { exclude: ["data_cold", "data_frozen"] } },
    });
  });

  test("empty variables, and those that Kubernetes sets for a Service, are ignored", () => {
    const env = { BUCKETGUARD_CONFIG: "", BUCKETGUARD_MODE: "", BUCKETGUARD_PORT: "tcp://127.0.0.1:80" };
    expect(loadConfig({}, env)).toEqual(parseConfig({}));
  });

  test("an empty file gives the defaults", () => {
    expect(load("# nothing yet\n")).toEqual(parseConfig({}));
  });

  test("durations become milliseconds, and sizes bytes", () => {
    expect(load("defaults: { memory: { max: 1kb }, lookback: { max: 2h } }").defaults).toMatchObject({
      memory: { max: 1024 },
      lookback: { field: "@timestamp", max: 7_200_000 },
    });
  });

  test("a variable in the file takes the type of its key, and adds no structure", () => {
    const yaml = `
      listen: { port: "\${NUMBER}" }
      admin: { token: "\${NUMBER}" }
      upstream: { auth: { username: "$\${NUMBER}", password: "x\${ODD}" } }
      defaults: { buckets: { max: "\${NUMBER}", shrinkPages: "\${YES}" } }`;
    expect(load(yaml, { NUMBER: "1234", YES: "true", ODD: '", a: ${NUMBER}\n' })).toMatchObject({
      listen: { port: 1234 },
      admin: { token: "1234" },
      upstream: { auth: { username: "${NUMBER}", password: 'x", a: ${NUMBER}\n' } },
      defaults: { buckets: { max: 1234, shrinkPages: true } },
    });
  });

  test("a relative path starts at the file", () => {
    copyFileSync(selfSigned().cert, join(folder, "ca.pem"));
    expect(load("upstream: { ca: ca.pem }").upstream.ca).toBe(join(folder, "ca.pem"));
  });
});

describe("mistakes", () => {
  test.each([
    [
      "defaults:\n  buckets:\n    maxPerShrad: 5",
      "3: defaults.buckets.maxPerShrad is not a key. Did you mean maxPerShard?",
    ],
    ["defaults:\n  buckets:\n    maxBuckets: 5", "3: defaults.buckets.maxBuckets is not a key. Did you mean max?"],
    ["admin: {}\nlisten:\n  address: x", "3: listen.address is not a key. The keys here are host, port, tls."],
    ["upstream:\n  tiers:\n    data_frozn: {}", "3: upstream.tiers.data_frozn is not a key. Did you mean data_frozen?"],
    ["policies:\n  - name: a\n  - name: b\n    mode: on", "4: policies[1].mode must be one of enforce, observe, off."],
    ["policies:\n  - name: a\n  - name: a", "3: policies[1].name is the name of an earlier policy."],
    ["policies:\n  - name: a\n  - mode: off", "3: policies[1].name is missing."],
    ["defaults:\n  measure: { ttl: 60 }", "2: defaults.measure.ttl must be a duration, such as 500ms, 5s or 10d."],
    ["upstream:\n  urls: http://a", "2: upstream.urls must be a list, as in [a, b]."],
    ["upstream:\n  auth: { username: a }", "2: upstream.auth needs either apiKey, or username and password."],
    ["upstream:\n  ca: gone.pem", "2: upstream.ca names a file that cannot be read: no such file or directory."],
    ["upstream:\n  ca: guard.yaml", "2: upstream.ca names a file that is not PEM."],
    ["admin:\n  token: ${NOPE}", "2: admin.token uses the variable NOPE, which is not set."],
    ["listen: 9280", "1: listen must hold keys and values."],
    ["- a", "1: The configuration must hold keys and values."],
    ["listen: {}\nlisten: {}", "2: Not valid YAML: duplicate key."],
    [
      "policies:\n  - match: { index: [*-logs] }",
      "2: Not valid YAML: put a value in quotes when it starts with *, @ or !.",
    ],
  ])("%j", (yaml, expected) => {
    expect(complaint(yaml)).toBe(`guard.yaml:${expected}`);
  });

  test("all are told at once, each under the name that the user wrote", () => {
    expect(complaint("defualts: {}", { BUCKETGUARD_ADMIN_PORT: "x" }, { port: "70000" }).split("\n")).toEqual([
      "--port must be a port, from 0 to 65535.",
      "BUCKETGUARD_ADMIN_PORT must be a port, from 0 to 65535.",
      "guard.yaml:1: defualts is not a key. Did you mean defaults?",
    ]);
  });

  test.each([
    "upstream: { urls: ['http://me:hunter2@a'] }",
    "upstream: { auth: hunter2 }",
    "upstream: { auth: { username: a, password:hunter2 } }",
    "upstream: { auth: { username: a, password: x,hunter2 } }",
    "upstream: { auth: { username: a, password: *hunter2 } }",
    "upstream: { auth: { username: a, password: !hunter2 } }",
    'admin: { token: "hunter2 }',
    "admin: { token: [hunter2] }",
    "listen: { tls: { cert: hunter2, key: hunter2 } }",
    "listen: { port: '${SECRET}' }",
  ])("no secret is echoed from %s", (yaml) => {
    expect(complaint(yaml, { SECRET: "hunter2" })).not.toContain("hunter2");
  });
});

describe("examples and reference", () => {
  test.each(readdirSync("config").filter((name) => name.endsWith(".yaml")))("config/%s loads", (name) => {
    const config = loadConfig({ config: `config/${name}` }, { OPENSEARCH_PASSWORD: "secret" });
    if (name === "bucketguard.yaml") expect(config).toEqual(parseConfig({}));
    else expect(config).not.toEqual(parseConfig({}));
  });

  test("every key has a description, and a place in the manual", () => {
    const manual = readFileSync("docs/reference/configuration.md", "utf8");
    const keys: [string, { description?: string }][] = [];
    JSON.stringify(configJsonSchema(), (name, value) => {
      if (name === "properties") keys.push(...Object.entries<object>(value));
      return value;
    });
    expect(keys.length).toBeGreaterThan(50);
    expect(keys.filter(([, { description }]) => !description)).toEqual([]);
    expect(keys.map(([key]) => key).filter((key) => !new RegExp(`[\`.]${key}[\`.]`).test(manual))).toEqual([]);
  });
});
