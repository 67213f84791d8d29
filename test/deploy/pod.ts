import { once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { attach } from "../../engines/containers/container.ts";
import { IMAGE } from "../../engines/containers/image.ts";
import { podman } from "../../engines/containers/podman.ts";
import { FREE_PORTS } from "../support/programs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { manifestOf, podOf, set } from "./chart.ts";

export const BUILT_IMAGE = set(
  `image.repository=${IMAGE.repository}`,
  `image.tag=${IMAGE.tag}`,
  "image.pullPolicy=Never",
);

const encoded = (values) => Object.fromEntries(Object.entries(values).map(([key, value]) => [key, btoa(value)]));

/** Valkey's image would need a registry, so the store's URL is turned to a port that drops every connection. */
export async function withStoreDown(config) {
  const server = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  return config.replace(/@[\w-]+:6379/, `@127.0.0.1:${server.address().port}`);
}

function generatedSecrets(manifests) {
  const secrets = manifests.filter(({ kind }) => kind === "Secret");
  return Object.fromEntries(secrets.map(({ metadata, data }) => [metadata.name, { password: atob(data.password) }]));
}

/** Podman 4.3 reads a variable's Secret as its bare data, and does not decode that of a volume. */
async function createSecrets(secrets, volumes) {
  const isEarly = /\b4\.[0-3]\./.test(await podman("--version"));
  for (const [name, values] of Object.entries(secrets)) {
    const manifestWith = (data) => ({ apiVersion: "v1", kind: "Secret", metadata: { name }, data });
    const isMounted = volumes.some(({ secret }) => secret?.secretName === name);
    const early = isMounted ? manifestWith(values) : encoded(values);
    const file = join(scratchFolder(), name);
    writeFileSync(file, JSON.stringify(isEarly ? early : manifestWith(encoded(values))));
    await podman("secret", "create", name, file);
  }
}

/**
 * Starts one pod of the rendered Deployment, on free ports of this machine's network. Podman would run a probe with
 * `curl` inside the container, so the probes are asked from here, as a kubelet asks them.
 */
export async function playPod(manifests, secrets = {}) {
  const deployment = structuredClone(manifestOf(manifests, "Deployment"));
  const configMap = structuredClone(manifestOf(manifests, "ConfigMap"));
  configMap.data["bucketguard.yaml"] = await withStoreDown(configMap.data["bucketguard.yaml"]);
  const { spec } = deployment.spec.template;
  const { ports: _, startupProbe, livenessProbe, readinessProbe, env = [], ...container } = spec.containers[0];
  const onFreePorts = Object.entries(FREE_PORTS).map(([name, value]) => ({ name, value }));
  spec.containers = [{ ...container, env: [...env, ...onFreePorts] }];
  // The default, without which Podman 4.3 crashes.
  for (const { secret } of spec.volumes) if (secret) secret.optional = false;
  spec.hostNetwork = true;
  spec.restartPolicy = "Never";
  deployment.spec.replicas = 1;

  const file = join(scratchFolder(), "pod.yaml");
  writeFileSync(file, [configMap, deployment].map((document) => stringify(document)).join("---\n"));
  const removeAll = async () => {
    await podman("pod", "rm", "--all", "--force", "--time=0");
    await podman("volume", "rm", "--all", "--force");
    await podman("secret", "rm", "--all");
  };
  await removeAll();
  onTestFinished(removeAll);
  await createSecrets({ ...generatedSecrets(manifests), ...secrets }, spec.volumes);
  const id = /Container:\s+(\w+)/.exec(await podman("kube", "play", file))?.[1];
  const guard = await attach(id);
  const statusOf = async ({ httpGet }) => (await fetch(guard.adminUrl + httpGet.path)).status;
  for (const probe of [startupProbe, livenessProbe, readinessProbe]) expect(await statusOf(probe)).toBe(200);

  return {
    ...guard,
    probes: async () => ({ live: await statusOf(livenessProbe), ready: await statusOf(readinessProbe) }),
    /** Does the kubelet's part of a `helm upgrade` that leaves the pod as it is. */
    async updateConfigMap(upgraded) {
      expect(podOf(upgraded)).toEqual(podOf(manifests));
      const folder = await podman("volume", "inspect", "--format={{.Mountpoint}}", configMap.metadata.name);
      for (const [name, text] of Object.entries(manifestOf(upgraded, "ConfigMap").data)) {
        writeFileSync(join(folder, "next"), await withStoreDown(text));
        renameSync(join(folder, "next"), join(folder, name));
      }
    },
  };
}
