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
  const files = ENGINES[id].sources.flatMap((name) => javaFiles(join(JAVA_SOURCES, name)));
  const folder = cacheFolder(id, "launcher", [jdk.version, jars, files.map((file) => readFileSync(file, "utf8"))]);
  await fillOnce(folder, (staging) => {
    onProgress?.(`Compiling the launcher for ${id}`);
    const args = ["-proc:none", "-nowarn", "-cp", jars.join(delimiter), "-d", staging, ...files];
    return runTool(jdkTool(jdk, "javac"), args, jdk, staging);
  });
  return folder;
}

function javaFiles(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => name.endsWith(".java"))
    .sort()
    .map((name) => join(folder, name));
}
