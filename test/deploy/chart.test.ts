import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Agent, request } from "undici";
import { expect, onTestFinished, type TestContext, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { send } from "../../engines/guard.ts";
import { expectToGuard, FREE_PORTS, run, searchOf, start, stubForTest } from "../support/programs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { type Manifest, manifestOf, podOf, preparePod } from "./pod.ts";
import { tool } from "./tools.ts";

const CHART = "deploy/helm/bucketguard";
const EVERYTHING = ["--values", "test/deploy/everything.yaml"];
const SELF_SIGNED = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1";

const set = (...values: string[]): string[] => values.flatMap((value) => ["--set", value]);

async function render(context: TestContext, values: string[]): Promise<Manifest[]> {
  const text = await run(tool(context, "helm"), ["template", "guard", CHART, ...values]);
  return parseAllDocuments(text).map((document) => document.toJS());
}

async function startPod(
  manifests: Manifest[],
  secrets: Record<string, Record<string, string>>,
  root = scratchFolder(),
) {
  const { container, args, env } = preparePod(manifests, secrets, root);
  const guard = start("node", ["dist/cli.js", ...args], { env: { ...env, ...FREE_PORTS } });
  const adminUrl = `http://127.0.0.1:${await guard.port("adminUrl")}`;
  for (const { httpGet } of [container.startupProbe, container.livenessProbe, container.readinessProbe]) {
    await expect.poll(async () => (await fetch(adminUrl + httpGet.path)).status, { timeout: 20_000 }).toBe(200);
  }
  return { address: `127.0.0.1:${await guard.port("url")}`, adminUrl, terminate: guard.terminate };
}

test.for([
  { name: "the defaults", values: [], count: 4 },
  { name: "everything on", values: EVERYTHING, count: 7 },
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

test.for(["replica=3", "workers=0", "config.listen.port=1", "config.upstream.auth.apiKey=x"])(
  "the schema refuses %s",
  async (value, context) => {
    tool(context, "helm");
    await expect(render(context, set(value))).rejects.toThrow("schema");
  },
);

test("the chart names the package's version", () => {
  expect(parse(readFileSync(`${CHART}/Chart.yaml`, "utf8")).appVersion).toBe(
    JSON.parse(readFileSync("package.json", "utf8")).version,
  );
});

test("the guard listens on the container's ports, and one Service leads Prometheus there", async (context) => {
  const manifests = await render(context, EVERYTHING);
  const { listen, admin } = parse(manifestOf(manifests, "ConfigMap").data["bucketguard.yaml"] ?? "");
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

test("new rules reach a running pod, and a new upstream replaces it", async (context) => {
  const stub = await stubForTest();
  const values = set(`config.upstream.urls={${stub.url}}`);
  const root = scratchFolder();
  const before = await render(context, values);
  const url = `http://${(await startPod(before, {}, root)).address}`;
  await expectToGuard(url, stub);

  const after = await render(context, [
    ...values,
    ...set("config.defaults.buckets.max=5", "config.defaults.buckets.onExcess=reject"),
  ]);
  expect(podOf(after)).toEqual(podOf(before));
  preparePod(after, {}, root);
  await expect
    .poll(async () => (await send(url, "POST", "/_search", searchOf(10))).status, { timeout: 10_000 })
    .toBe(400);

  expect(podOf(await render(context, []))).not.toEqual(podOf(before));
});

test("the probes pass while the cluster fails", async (context) => {
  const stub = await stubForTest();
  stub.cluster.status = 503;
  const values = set(`config.upstream.urls={${stub.url}}`, "credentials.secretName=key", "credentials.type=apiKey");
  await startPod(await render(context, values), { key: { apiKey: "encoded" } });
  expect(stub.looks[0]?.headers.authorization).toBe("ApiKey encoded");
});

test("with everything on, the guard takes its Secrets", async (context) => {
  const stub = await stubForTest();
  const manifests = await render(context, [...EVERYTHING, ...set(`config.upstream.urls={${stub.url}}`)]);
  const cwd = scratchFolder();
  await run("openssl", [...SELF_SIGNED.split(" "), "-out", "cert", "-keyout", "key"], { cwd });
  const [cert, key] = [readFileSync(join(cwd, "cert"), "utf8"), readFileSync(join(cwd, "key"), "utf8")];
  const { address, adminUrl, terminate } = await startPod(manifests, {
    user: { username: "guard", password: "1234: #x" },
    admin: { token: "chosen" },
    certificates: { "ca.crt": cert, "tls.crt": cert, "tls.key": key },
  });

  expect(stub.looks[0]?.headers.authorization).toBe(`Basic ${btoa("guard:1234: #x")}`);
  expect((await send(adminUrl, "GET", "/decisions", undefined, { authorization: "Bearer chosen" })).status).toBe(200);
  const dispatcher = new Agent({ connect: { ca: cert } });
  onTestFinished(() => dispatcher.destroy());
  const { headers } = await request(`https://${address}/logs/_search`, {
    dispatcher,
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(searchOf(100_000)),
  });
  expect(headers["x-bucketguard-action"]).toBe("pass");
  expect(await terminate()).toBe(0);
});
