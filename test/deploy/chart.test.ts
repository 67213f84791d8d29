import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { configSchema } from "../../src/config/schema.ts";
import { blockTitled } from "../support/manual.ts";
import { run } from "../support/programs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { CHART, configOf, EVERYTHING, manifestOf, podOf, render, set } from "./chart.ts";
import { tool } from "./tools.ts";

test.for([
  { name: "the defaults", values: [], count: 8 },
  { name: "everything on", values: EVERYTHING, count: 10 },
  { name: "no store", values: set("valkey.enabled=false"), count: 4 },
])("with $name, it lints and validates", async ({ values, count }, context) => {
  await run(tool(context, "helm"), ["lint", "--strict", CHART, ...values]);
  const builtIn = (await render(context, values)).filter(({ kind }) => kind !== "ServiceMonitor");
  const file = join(scratchFolder(), "manifests.yaml");
  writeFileSync(file, builtIn.map((manifest) => JSON.stringify(manifest)).join("\n---\n"));
  for (const version of ["1.25", "1.37"]) {
    const output = await run(tool(context, "kubernetes-validate"), ["--strict", "-k", version, file]);
    expect(output.match(/passed for resource/g), output).toHaveLength(count);
  }
});

test.for([
  "replica=3",
  "workers=0",
  "config.listen.port=1",
  "config.upstream.auth.apiKey=x",
  "config.store.url=valkey:6379",
  "valkey.password=x",
])("the schema refuses %s", async (value, context) => {
  tool(context, "helm");
  await expect(render(context, set(value))).rejects.toThrow("schema");
});

test("the manual's values name the Secrets that the pod gets", async (context) => {
  const file = join(scratchFolder(), "values.yaml");
  writeFileSync(file, blockTitled("docs/how-to/kubernetes.md", "values.yaml"));
  const manifests = await render(context, ["--values", file]);
  expect(JSON.stringify(podOf(manifests))).toMatch(/bucketguard-user.*logs-es-http-certs-public/);
  expect(manifestOf(manifests, "ConfigMap").data["bucketguard.yaml"]).toContain("https://logs-es-http:9200");
});

test("the values take every section of the configuration that the chart does not write", () => {
  const { config } = JSON.parse(readFileSync(`${CHART}/values.schema.json`, "utf8")).properties;
  const sections = ["listen", "admin", "shutdown", ...Object.keys(config.properties)];
  expect(sections.sort()).toEqual(Object.keys(configSchema.shape).sort());
});

test("the chart names the package's version", () => {
  expect(parse(readFileSync(`${CHART}/Chart.yaml`, "utf8")).appVersion).toBe(
    JSON.parse(readFileSync("package.json", "utf8")).version,
  );
});

test("the guard listens on the container's ports, and one Service leads Prometheus there", async (context) => {
  const manifests = await render(context, EVERYTHING);
  const { listen, admin } = configOf(manifests);
  expect([listen, admin]).toMatchObject(
    podOf(manifests).spec.containers[0].ports.map(({ containerPort }) => ({ port: containerPort })),
  );
  expect(podOf(manifests).spec.containers[0].args).toEqual(expect.arrayContaining(["--host=::", "--admin-host=::"]));
  const wanted = Object.entries(manifestOf(manifests, "ServiceMonitor").spec.selector.matchLabels);
  expect(
    manifests.filter(({ metadata }) => wanted.every(([key, value]) => metadata.labels[key] === value)),
  ).toMatchObject([{ kind: "Service", spec: { ports: [{ name: "admin", targetPort: "admin" }] } }]);
});

test("resources grow with the workers, unless they are given", async (context) => {
  const resources = async (value: string) => podOf(await render(context, set(value))).spec.containers[0].resources;
  expect(await resources("workers=2")).toEqual({
    requests: { cpu: "2", memory: "500Mi" },
    limits: { memory: "1124Mi" },
  });
  expect(await resources("resources.limits.memory=1Gi")).toEqual({ limits: { memory: "1Gi" } });
});

test("a new upstream replaces the pods", async (context) => {
  const moved = await render(context, set("config.upstream.urls={http://other:9200}"));
  expect(podOf(moved)).not.toEqual(podOf(await render(context, [])));
});

test("no volume has a subPath, which the kubelet would never update", async (context) => {
  const { volumeMounts } = podOf(await render(context, EVERYTHING)).spec.containers[0];
  expect(volumeMounts.map(({ subPath }) => subPath)).toEqual([undefined, undefined, undefined]);
});

test("hadolint finds nothing in the Dockerfile", async (context) => {
  expect(await run(tool(context, "hadolint"), ["Dockerfile"])).toBe("");
});
