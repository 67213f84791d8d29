import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { findOnPath } from "../../engines/tools.ts";
import { loadConfig } from "../../src/config/load.ts";
import { blockTitled } from "../support/manual.ts";
import { run, start } from "../support/programs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { configOf, EVERYTHING, manifestOf, ofValkey, podOf, render, set } from "./chart.ts";

const OWN_STORE = set("config.store.url=redis://own:6379");
const NO_STORE = set("valkey.enabled=false");

const valkeyOf = (manifests) => podOf(ofValkey(manifests)).spec.containers[0];
const passwordOf = (manifests) => atob(manifestOf(manifests, "Secret").data.password);
const secretsOf = ({ env }) => Object.fromEntries(env.map(({ name, valueFrom }) => [name, valueFrom.secretKeyRef]));

function fileWith(text) {
  const file = join(scratchFolder(), "file.yaml");
  writeFileSync(file, text);
  return file;
}

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

/** This answers as much of Kubernetes' API as Helm needs to look up a Secret, and gives the flags that lead there. */
async function clusterWith(secret, manifests) {
  const answers = { "/version": { major: "1", minor: "33", gitVersion: "v1.33.0" }, "/api": { versions: ["v1"] } };
  const groups = [];
  for (const groupVersion of new Set(manifests.map(({ apiVersion }) => apiVersion))) {
    const all = manifests.filter(({ apiVersion }) => apiVersion === groupVersion);
    const [name, version] = groupVersion.split("/");
    if (version) groups.push({ name, versions: [{ groupVersion, version }] });
    const kinds = [...new Set(all.map(({ kind }) => kind))];
    const resources = kinds.map((kind) => ({ kind, name: `${kind.toLowerCase()}s`, namespaced: true }));
    answers[`/${version ? "apis" : "api"}/${groupVersion}`] = { groupVersion, resources };
  }
  answers["/apis"] = { groups };
  answers[`/api/v1/namespaces/default/secrets/${secret.metadata.name}`] = secret;
  const server = createServer(({ url }, response) => {
    const answer = answers[url.split("?")[0]];
    response.writeHead(answer ? 200 : 404, { "content-type": "application/json" }).end(JSON.stringify(answer));
  });
  onTestFinished(() => void server.close());
  const kubeconfig = {
    clusters: [{ name: "stub", cluster: { server: `http://127.0.0.1:${await listening(server)}` } }],
    contexts: [{ name: "stub", context: { cluster: "stub" } }],
    "current-context": "stub",
  };
  const file = fileWith(JSON.stringify(kubeconfig));
  return ["--kubeconfig", file, "--dry-run=server", "--disable-openapi-validation", "--take-ownership"];
}

describe("the chart", () => {
  test("leads the guard to its Valkey, with a password that only the Secret holds", async (context) => {
    const manifests = await render(context, []);
    const password = passwordOf(manifests);
    const reference = { name: manifestOf(manifests, "Secret").metadata.name, key: "password" };
    expect(secretsOf(podOf(manifests).spec.containers[0])).toEqual({ STORE_PASSWORD: reference });
    expect(secretsOf(valkeyOf(manifests))).toEqual({ REDISCLI_AUTH: reference });

    const config = fileWith(manifestOf(manifests, "ConfigMap").data["bucketguard.yaml"]);
    const { metadata, spec } = manifestOf(ofValkey(manifests), "Service");
    expect(loadConfig({ config }, { STORE_PASSWORD: password }).store).toEqual({
      url: `redis://:${password}@${metadata.name}:${spec.ports[0].port}`,
    });
    expect(password).toMatch(/^[A-Za-z0-9]{32}$/);
    expect(JSON.stringify(manifests)).not.toContain(password);
    // The kubelet would put the variable into the arguments.
    expect(valkeyOf(manifests).command.join(" ")).not.toContain("$(");
  });

  test("generates a password for each install, and keeps the one that the cluster has", async (context) => {
    const installed = await render(context, []);
    expect(passwordOf(await render(context, []))).not.toBe(passwordOf(installed));
    expect(await render(context, await clusterWith(manifestOf(installed, "Secret"), installed))).toEqual(installed);
  });

  test("renders the same every time with a Secret of the operator's", async (context) => {
    const manifests = await render(context, EVERYTHING);
    const reference = { name: "store", key: "valkey" };
    expect(secretsOf(podOf(manifests).spec.containers[0]).STORE_PASSWORD).toEqual(reference);
    expect(secretsOf(valkeyOf(manifests)).REDISCLI_AUTH).toEqual(reference);
    expect(await render(context, EVERYTHING)).toEqual(manifests);
  });

  test("keeps the released selector, and no selector takes both the guard and Valkey", async (context) => {
    const manifests = await render(context, EVERYTHING);
    const valkey = ofValkey(manifests);
    const guard = manifestOf(manifests, "Deployment").spec.selector;
    expect(guard).toEqual({
      matchLabels: { "app.kubernetes.io/name": "bucketguard", "app.kubernetes.io/instance": "guard" },
    });
    for (const manifest of manifests) {
      const selector = manifest.spec?.selector ?? manifest.spec?.podSelector;
      if (!selector) continue;
      const wanted = Object.entries(selector.matchLabels ?? selector);
      const takes = ({ metadata }) => wanted.every(([key, value]) => metadata.labels[key] === value);
      const isValkeys = valkey.includes(manifest);
      expect(takes(podOf(isValkeys ? manifests : valkey)), manifest.kind).toBe(false);
      if (isValkeys) expect(takes(podOf(valkey)), manifest.kind).toBe(true);
      else expect(valkey.filter(takes), manifest.kind).toEqual([]);
    }
  });

  test("confines Valkey, and admits only the guard's pods to it", async (context) => {
    const manifests = await render(context, []);
    expect(manifestOf(ofValkey(manifests), "NetworkPolicy").spec.ingress).toEqual([
      { ports: [{ port: 6379 }], from: [{ podSelector: manifestOf(manifests, "Deployment").spec.selector }] },
    ]);
    expect(podOf(ofValkey(manifests)).spec.securityContext.runAsNonRoot).toBe(true);
    expect(valkeyOf(manifests)).toMatchObject({
      securityContext: podOf(manifests).spec.containers[0].securityContext,
      resources: { limits: { memory: "256Mi" } },
    });
  });

  test.for([
    { name: "the defaults", values: [], hasValkey: true, hasStore: true, affinity: "None" },
    { name: "the operator's store", values: OWN_STORE, hasValkey: false, hasStore: true, affinity: "None" },
    { name: "no store", values: NO_STORE, hasValkey: false, hasStore: false, affinity: "ClientIP" },
    {
      name: "the reused values of a release without a store",
      values: set("valkey=null", "storePassword=null", "service.sessionAffinity=null"),
      hasValkey: false,
      hasStore: false,
      affinity: "ClientIP",
    },
  ])("with $name, has the affinity $affinity unless another is given", async (expected, context) => {
    const affinityOf = (manifests) => manifestOf(manifests, "Service").spec.sessionAffinity;
    const manifests = await render(context, expected.values);
    expect(expected).toMatchObject({
      hasValkey: ofValkey(manifests).length > 0,
      hasStore: "store" in configOf(manifests),
      affinity: affinityOf(manifests),
    });
    const other = expected.affinity === "None" ? "ClientIP" : "None";
    const given = set(`service.sessionAffinity=${other}`);
    expect(affinityOf(await render(context, [...expected.values, ...given]))).toBe(other);
  });

  test("takes the manual's own store, and refuses it without its Secret", async (context) => {
    const values = ["--values", fileWith(blockTitled("docs/how-to/kubernetes.md", "own-store.yaml"))];
    const manifests = await render(context, values);
    expect(configOf(manifests).store.url).toMatch(/^rediss:\/\/:\$\{STORE_PASSWORD\}@valkey\.example:6379$/);
    expect(secretsOf(podOf(manifests).spec.containers[0])).toEqual({
      STORE_PASSWORD: { name: "bucketguard-store", key: "password" },
    });
    await expect(render(context, [...values, ...set("storePassword.secretName=")])).rejects.toThrow(
      "must name a Secret",
    );
  });

  test("replaces the pods for another store", async (context) => {
    const moved = await render(context, set("config.store.url=redis://other:6379"));
    expect(podOf(moved)).not.toEqual(podOf(await render(context, OWN_STORE)));
  });
});

describe("the Compose file", () => {
  const { services, networks } = parse(readFileSync("deploy/docker/compose.yaml", "utf8"));

  test("lets only the guard reach Valkey, with a password that needs no setup", () => {
    const { valkey, bucketguard } = services;
    const members = Object.keys(services).filter((name) => services[name].networks?.includes("store"));
    expect(members.sort()).toEqual(["bucketguard", "valkey"]);
    expect([valkey.networks, valkey.ports, networks.store.internal]).toEqual([["store"], undefined, true]);
    expect(valkey.environment.REDISCLI_AUTH).toBe(bucketguard.environment.STORE_PASSWORD);
    expect(valkey.environment.REDISCLI_AUTH).toMatch(/^\$\{STORE_PASSWORD:-[\w-]+\}$/);
  });

  test("runs Valkey as the chart does", async (context) => {
    const { image, entrypoint, healthcheck } = services.valkey;
    expect(valkeyOf(await render(context, []))).toMatchObject({
      image: `docker.io/${image}`,
      command: entrypoint.map((word) => word.replaceAll("$$", "$")),
      readinessProbe: { exec: { command: healthcheck.test.slice(1) } },
    });
  });
});

describe("Valkey's start command", () => {
  async function onLoopback(context) {
    const { command, readinessProbe } = valkeyOf(await render(context, []));
    const server = createServer();
    const port = String(await listening(server));
    await once(server.close(), "close");
    const [shell, ...args] = command.map((word) => word.replace("<<END\n", `$&bind 127.0.0.1\nport ${port}\n`));
    expect(args.join(" ")).toContain("bind 127.0.0.1");
    return { shell, args, port, probe: readinessProbe.exec.command };
  }

  test.for(["", "a/b", "a%41", "a\nb"])("refuses the password %j, which a URL would change", async (word, context) => {
    const { shell, args } = await onLoopback(context);
    await expect(run(shell, args, { env: { REDISCLI_AUTH: word } })).rejects.toThrow(/^The store's password must/m);
  });

  test("starts a server that wants the password, bounds its memory and saves nothing", async (context) => {
    context.skip(!findOnPath("valkey-server") || !findOnPath("valkey-cli"), "Valkey is not on the PATH.");
    const { shell, args, port, probe } = await onLoopback(context);
    const env = { REDISCLI_AUTH: "-Az09._~" };
    const server = start(shell, args, { cwd: scratchFolder(), env });
    await server.printed(/Ready to accept/);
    const ask = ([cli, ...words], env) => run(cli, ["-p", port, ...words], { env });

    expect(await ask(probe, env)).toBe("PONG\n");
    await expect(ask(probe, {})).rejects.toThrow("NOAUTH");
    const settings = {
      maxmemory: String(128 * 2 ** 20),
      "maxmemory-policy": "volatile-lru",
      save: "",
      appendonly: "no",
    };
    expect(JSON.parse(await ask(["valkey-cli", "--json", "config", "get", "*"], env))).toMatchObject(settings);
    expect(await server.terminate()).toBe(0);
  });
});
