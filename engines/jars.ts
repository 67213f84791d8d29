import { existsSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { cacheFolder, fillOnce } from "./cache.ts";
import { type Artifact, ENGINES, type EngineId, type EngineSpec } from "./catalog.ts";
import { type Jdk, jdkTool, runTool } from "./tools.ts";

const NO_TRANSITIVES = "<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>";

export function jarsAreCached(id: EngineId): boolean {
  return existsSync(jarsFolder(id));
}

/** Returns the engine's class path entries. */
export async function fetchJars(id: EngineId, jdk: Jdk, onProgress?: (message: string) => void): Promise<string[]> {
  const spec = ENGINES[id];
  const folder = jarsFolder(id);
  await fillOnce(folder, async (staging) => {
    onProgress?.(`Downloading ${id} with Maven`);
    await writeFile(join(staging, "pom.xml"), pom(spec));
    const goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=lib"];
    await runTool("mvn", ["--batch-mode", "--quiet", ...goal], jdk, staging);
    if (spec.excerpt) await replaceJarWithExcerpt(spec.excerpt, jdk, staging);
  });
  return [join(folder, "lib", "*"), ...(spec.excerpt ? [join(folder, "excerpt")] : [])];
}

function jarsFolder(id: EngineId): string {
  return cacheFolder(id, "jars", [ENGINES[id].artifacts, ENGINES[id].excerpt]);
}

async function replaceJarWithExcerpt(excerpt: NonNullable<EngineSpec["excerpt"]>, jdk: Jdk, folder: string) {
  const [, name, version] = excerpt.artifact.split(":");
  const jar = join(folder, "lib", `${name}-${version}.jar`);
  const target = join(folder, "excerpt");
  await mkdir(target);
  await runTool(jdkTool(jdk, "jar"), ["xf", jar, excerpt.packagePath], jdk, target);
  await rm(jar);
}

function pom({ artifacts, excerpt }: EngineSpec): string {
  return `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>bucketguard</groupId>
  <artifactId>engine</artifactId>
  <version>1</version>
  <dependencies>
    ${artifacts.map((artifact) => dependency(artifact)).join("\n    ")}
    ${excerpt ? dependency(excerpt.artifact, NO_TRANSITIVES) : ""}
  </dependencies>
</project>
`;
}

function dependency(artifact: Artifact, exclusions = ""): string {
  const [group, name, version] = artifact.split(":");
  const coordinates = `<groupId>${group}</groupId><artifactId>${name}</artifactId><version>${version}</version>`;
  return `<dependency>${coordinates}${exclusions}</dependency>`;
}
