import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

type Files = Record<string, string>;

interface Container {
  args: string[];
  env?: { name: string; valueFrom: { secretKeyRef: { name: string; key: string } } }[];
  ports: { name: string; containerPort: number }[];
  volumeMounts: { name: string; mountPath: string; subPath?: string }[];
  startupProbe: { httpGet: { path: string } };
  livenessProbe: Container["startupProbe"];
  readinessProbe: Container["startupProbe"];
  resources: object;
}

interface Volume {
  name: string;
  configMap?: { name: string };
  secret?: { secretName: string };
}

export interface Manifest {
  kind: string;
  metadata: { name: string; labels: Files };
  data: Files;
  spec: {
    selector: { matchLabels: Files };
    template: { spec: { containers: [Container]; volumes: Volume[] } };
  };
}

export function manifestOf(manifests: Manifest[], kind: string): Manifest {
  const found = manifests.find((manifest) => manifest.kind === kind);
  if (!found) throw new Error(`The chart has no ${kind}.`);
  return found;
}

export const podOf = (manifests: Manifest[]) => manifestOf(manifests, "Deployment").spec.template;

/** Does the kubelet's part: writes the volumes under `root`, and gives the container's arguments and variables. */
export function preparePod(manifests: Manifest[], secrets: Record<string, Files>, root: string) {
  const {
    containers: [container],
    volumes,
  } = podOf(manifests).spec;
  const underRoot = (text: string): string => text.replaceAll("/etc/", `${root}/etc/`);

  for (const { name, mountPath, subPath } of container.volumeMounts) {
    if (subPath) throw new Error("The kubelet never updates a subPath.");
    const { configMap, secret } = volumes.find((volume) => volume.name === name) ?? {};
    const files = secret
      ? secrets[secret.secretName]
      : manifests.find(({ kind, metadata }) => kind === "ConfigMap" && metadata.name === configMap?.name)?.data;
    mkdirSync(join(root, mountPath), { recursive: true });
    for (const [file, text] of Object.entries(files ?? {})) writeFileSync(join(root, mountPath, file), underRoot(text));
  }

  const variables = (container.env ?? []).map(({ name, valueFrom: { secretKeyRef } }) => [
    name,
    secrets[secretKeyRef.name]?.[secretKeyRef.key],
  ]);
  return { container, args: container.args.map(underRoot), env: Object.fromEntries(variables) };
}
