import { existsSync } from "node:fs";
import { mkdir, readdir, rename, rm, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { cacheFolder, fillOnce } from "./cache.ts";
import { type Artifact, ENGINES, type EngineId, type EngineSpec } from "./catalog.ts";
import { type Jdk, jdkTool, runTool } from "./tools.ts";

const NO_TRANSITIVES = "<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>";

interface Wanted {
  withDependencies?: Artifact[];
  alone: Artifact[];
}

export function jarsAreCached(id: EngineId): boolean {
  return existsSync(jarsFolder(id));
}

/** Returns the engine's class path entries. */
export async function fetchJars(id: EngineId, jdk: Jdk, onProgress?: (message: string) => void): Promise<string[]> {
  const spec = ENGINES[id];
  const folder = jarsFolder(id);
  await fillOnce(folder, async (staging) => {
    onProgress?.(`Downloading ${id} with Maven`);
    if (spec.unzipped) await takeFromZip(spec, jdk, staging);
    else
      await download(
        { withDependencies: spec.artifacts, alone: spec.excerpt ? [spec.excerpt.artifact] : [] },
        jdk,
        staging,
      );
    if (spec.excerpt) await replaceJarWithExcerpt(spec.excerpt, jdk, staging);
  });
  return [join(folder, "lib", "*"), ...(spec.excerpt ? [join(folder, "excerpt")] : [])];
}

/** Fills `lib` in the folder. */
export async function download(wanted: Wanted, jdk: Jdk, folder: string): Promise<void> {
  await writeFile(join(folder, "pom.xml"), pom(wanted));
  const goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=lib"];
  await runTool("mvn", ["--batch-mode", "--quiet", ...goal], jdk, folder);
}

export function fileOf(artifact: Artifact): string {
  const [, name, version, type = "jar"] = artifact.split(":");
  return `${name}-${version}.${type}`;
}

function jarsFolder(id: EngineId): string {
  return cacheFolder(id, "jars", [ENGINES[id].artifacts, ENGINES[id].excerpt]);
}

async function takeFromZip({ artifacts, unzipped = [], excerpt }: EngineSpec, jdk: Jdk, folder: string) {
  await download({ alone: artifacts }, jdk, folder);
  const lib = join(folder, "lib");
  for (const zip of artifacts.map(fileOf)) {
    await runTool(jdkTool(jdk, "jar"), ["xf", join(lib, zip)], jdk, folder);
    const root = join(folder, basename(zip, ".zip"));
    for (const path of await readdir(root, { recursive: true })) {
      const isListed = path.endsWith(".jar") && unzipped.includes(dirname(path));
      const isExcerpted = excerpt && basename(path) === fileOf(excerpt.artifact);
      if (isListed || isExcerpted) await rename(join(root, path), join(lib, basename(path)));
    }
    await Promise.all([rm(root, { recursive: true }), rm(join(lib, zip))]);
  }
}

async function replaceJarWithExcerpt(excerpt: NonNullable<EngineSpec["excerpt"]>, jdk: Jdk, folder: string) {
  const jar = join(folder, "lib", fileOf(excerpt.artifact));
  const target = join(folder, "excerpt");
  await mkdir(target);
  await runTool(jdkTool(jdk, "jar"), ["xf", jar, excerpt.packagePath], jdk, target);
  await rm(jar);
}

function pom({ withDependencies = [], alone }: Wanted): string {
  return `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>bucketguard</groupId>
  <artifactId>engine</artifactId>
  <version>1</version>
  <dependencies>
    ${withDependencies.map((artifact) => dependency(artifact)).join("\n    ")}
    ${alone.map((artifact) => dependency(artifact, NO_TRANSITIVES)).join("\n    ")}
  </dependencies>
</project>
`;
}

function dependency(artifact: Artifact, exclusions = ""): string {
  const [group, name, version, type = "jar"] = artifact.split(":");
  const coordinates = `<groupId>${group}</groupId><artifactId>${name}</artifactId><version>${version}</version>`;
  return `<dependency>${coordinates}<type>${type}</type>${exclusions}</dependency>`;
}
