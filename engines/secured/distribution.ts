import { existsSync, readFileSync } from "node:fs";
import { chmod, mkdir, readdir, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { cacheFolder, fillOnce } from "../cache.ts";
import type { Artifact, EngineSpec } from "../catalog.ts";
import { download, fileOf } from "../jars.ts";
import { compile, javaFiles } from "../launcher.ts";
import { type Jdk, jdkTool, runTool } from "../tools.ts";

/** A module or plugin that the minimal distribution lacks. */
export interface Addition {
  folder: string;
  /** Jars are copied and zips unpacked. */
  artifacts?: Artifact[];
  /** Folders under `java/`. */
  sources?: string[];
  /** What differs from other descriptors. A zip brings its own. */
  descriptor?: Record<string, string>;
  policy?: string;
}

export interface Distribution {
  product: EngineSpec["product"];
  version: string;
  additions: Addition[];
}

export const isInstalled = (distribution: Distribution): boolean => existsSync(folderOf(distribution));

/** Returns a folder to copy a node's home from. */
export async function install(distribution: Distribution, jdk: Jdk, onProgress?: (message: string) => void) {
  const { product, version, additions } = distribution;
  const folder = folderOf(distribution);
  await fillOnce(folder, async (staging) => {
    onProgress?.(`Downloading the distribution of ${product} ${version} with Maven`);
    const zip: Artifact = `org.${product}.distribution.integ-test-zip:${product}:${version}:zip`;
    await download({ alone: [zip, ...additions.flatMap(({ artifacts = [] }) => artifacts)] }, jdk, staging);
    const downloads = join(staging, "lib");
    await unzip(join(downloads, fileOf(zip)), staging, jdk);
    const home = join(staging, `${product}-${version}`);
    for (const script of await readdir(join(home, "bin"))) await chmod(join(home, "bin", script), 0o755);
    for (const addition of additions) await add(addition, distribution, { home, downloads, jdk });
    await rm(downloads, { recursive: true });
  });
  return join(folder, `${product}-${version}`);
}

function folderOf(distribution: Distribution): string {
  const files = javaFiles(distribution.additions.flatMap(({ sources = [] }) => sources));
  const inputs = [distribution, files.map((file) => readFileSync(file, "utf8"))];
  return cacheFolder(`${distribution.product}-secured`, "distribution", inputs);
}

async function add(
  { folder, artifacts = [], sources, descriptor, policy }: Addition,
  { product, version }: Distribution,
  { home, downloads, jdk }: { home: string; downloads: string; jdk: Jdk },
): Promise<void> {
  const target = join(home, folder);
  await mkdir(target, { recursive: true });
  for (const file of artifacts.map(fileOf)) {
    if (file.endsWith(".zip")) await unzip(join(downloads, file), target, jdk);
    else await rename(join(downloads, file), join(target, file));
  }
  const name = folder.split("/").at(-1);
  if (sources) {
    const classes = join(downloads, `${name}-classes`);
    await mkdir(classes);
    await compile(javaFiles(sources), [join(home, "lib", "*")], jdk, classes);
    await runTool(jdkTool(jdk, "jar"), ["cf", join(target, "bucketguard.jar"), "."], jdk, classes);
  }
  if (descriptor) {
    const common = { name, description: name, version, "java.version": "17", [`${product}.version`]: version };
    const lines = Object.entries({ ...common, ...descriptor }).map(([key, value]) => `${key}=${value}\n`);
    await writeFile(join(target, "plugin-descriptor.properties"), lines.join(""));
  }
  if (policy) await writeFile(join(target, "plugin-security.policy"), policy);
}

const unzip = (zip: string, folder: string, jdk: Jdk): Promise<void> =>
  runTool(jdkTool(jdk, "jar"), ["xf", zip], jdk, folder);
