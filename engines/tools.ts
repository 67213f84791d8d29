import { execFile } from "node:child_process";
import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import type { JavaRange } from "./catalog.ts";

export interface Jdk {
  home: string;
  version: number;
}

export function findOnPath(command: string): string | undefined {
  return (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, command))
    .find((file) => existsSync(file));
}

/** The oldest JDK in the range, as that is the closest to what the engine was built for. */
export function findJdk({ min, max = Number.POSITIVE_INFINITY }: JavaRange): Jdk | undefined {
  return candidateHomes()
    .flatMap((home) => readJdk(home) ?? [])
    .filter(({ version }) => version >= min && version <= max)
    .sort((a, b) => a.version - b.version)[0];
}

export function jdkTool(jdk: Jdk, name: "java" | "javac" | "jar"): string {
  return join(jdk.home, "bin", name);
}

export function runTool(command: string, args: string[], jdk: Jdk, cwd: string): Promise<void> {
  const env = { ...process.env, JAVA_HOME: jdk.home };
  return new Promise((resolve, reject) => {
    // The error's message holds stderr already, but Maven reports failures on stdout.
    execFile(command, args, { cwd, env }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(),
    );
  });
}

function candidateHomes(): string[] {
  const javac = findOnPath("javac");
  return [
    ...(process.env.JAVA_HOME ? [process.env.JAVA_HOME] : []),
    ...(javac ? [dirname(dirname(realpathSync(javac)))] : []),
    ...children("/usr/lib/jvm"),
    ...children("/Library/Java/JavaVirtualMachines").map((bundle) => join(bundle, "Contents", "Home")),
  ];
}

function children(folder: string): string[] {
  return existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [];
}

function readJdk(home: string): Jdk | undefined {
  const release = join(home, "release");
  if (!existsSync(release) || !existsSync(join(home, "bin", "javac"))) return undefined;
  const version = /^JAVA_VERSION="(\d+)/m.exec(readFileSync(release, "utf8"))?.[1];
  return version ? { home, version: Number(version) } : undefined;
}
