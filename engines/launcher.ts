import { readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { cacheFolder, fillOnce } from "./cache.ts";
import { ENGINES, type EngineId } from "./catalog.ts";
import { type Jdk, jdkTool, runTool } from "./tools.ts";

const JAVA_SOURCES = fileURLToPath(new URL("java", import.meta.url));

/** Returns the folder of compiled classes. */
export async function compileLauncher(
  id: EngineId,
  jdk: Jdk,
  jars: string[],
  onProgress?: (message: string) => void,
): Promise<string> {
  const files = javaFiles(ENGINES[id].sources);
  const folder = cacheFolder(id, "launcher", [jdk.version, jars, files.map((file) => readFileSync(file, "utf8"))]);
  await fillOnce(folder, (staging) => {
    onProgress?.(`Compiling the launcher for ${id}`);
    return compile(files, jars, jdk, staging);
  });
  return folder;
}

export function compile(files: string[], classPath: string[], jdk: Jdk, folder: string): Promise<void> {
  const args = ["-proc:none", "-nowarn", "-cp", classPath.join(delimiter), "-d", folder, ...files];
  return runTool(jdkTool(jdk, "javac"), args, jdk, folder);
}

/** `sources` are folders under `java/`. */
export const javaFiles = (sources: string[]): string[] =>
  sources.flatMap((source) =>
    readdirSync(join(JAVA_SOURCES, source))
      .filter((name) => name.endsWith(".java"))
      .sort()
      .map((name) => join(JAVA_SOURCES, source, name)),
  );
