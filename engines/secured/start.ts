import { execFile, spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { cp, mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { bootWith } from "../boot.ts";
import { createTemporaryHome, type TemporaryHome } from "../home.ts";
import { DEFAULT_SETTINGS, type Jvm, watchJvm } from "../jvm.ts";
import { findJdk, findOnPath, type Jdk } from "../tools.ts";
import { ADMIN, SECURED, type SecuredId, type SecuredSpec } from "./catalog.ts";
import { makeCertificates } from "./certificates.ts";
import { basic, type SecuredAddress } from "./client.ts";
import { install, isInstalled } from "./distribution.ts";

/** Neither engine runs as root. */
const NOBODY = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;
/** These engines hold little data, so a quick start counts for more than quick searches. */
const JVM_FLAGS = "-Xms768m -Xmx768m -XX:TieredStopAtLevel=1 -XX:-UsePerfData";
/** Elasticsearch forks, so the shell ends its own process group: when the engine ends, or when its parent does. */
const SUPERVISOR = '("$1"; kill -KILL 0) & read -r _; kill -KILL 0';

export interface RunningSecured {
  address: SecuredAddress;
  /** Ends the engine and deletes its data. */
  stop(): Promise<void>;
}

/** Starts the engine's own minimal distribution, with TLS and its real security. */
export async function startSecured(id: SecuredId, onProgress?: (message: string) => void): Promise<RunningSecured> {
  const spec = SECURED[id];
  const { min, max } = spec.java;
  const jdk = findJdk(spec.java);
  if (!jdk || !findOnPath("openssl") || !(isInstalled(spec.distribution) || findOnPath("mvn"))) {
    throw new Error(`Secured ${id} needs Maven, openssl and a JDK (version ${min} ${max ? `to ${max}` : "or later"}).`);
  }
  const installed = await install(spec.distribution, jdk, onProgress);

  onProgress?.(`Starting secured ${id} on Java ${jdk.version}`);
  const home = createTemporaryHome(`secured-${id}`);
  try {
    await furnish(home.path, installed, spec);
    const caFile = join(home.path, "config", "ca.pem");
    const access = { ca: await readFile(caFile, "utf8"), authorization: basic(ADMIN) };
    const { jvm, url } = await bootWith(() => spawnEngine(spec, jdk, home), `Secured ${id}`, home.path, access);
    return { address: { url, caFile, logs: join(home.path, "logs") }, stop: () => jvm.kill().then(home.remove) };
  } catch (error) {
    await home.remove();
    throw error;
  }
}

async function furnish(home: string, installed: string, { distribution, settings, files }: SecuredSpec) {
  await cp(installed, home, { recursive: true });
  const config = join(home, "config");
  await makeCertificates(config);
  const mainFile = { [`${distribution.product}.yml`]: JSON.stringify({ ...DEFAULT_SETTINGS, ...settings }) };
  for (const [name, content] of Object.entries({ ...mainFile, ...files })) {
    await mkdir(dirname(join(config, name)), { recursive: true });
    await writeFile(join(config, name), content);
  }
  if (NOBODY) await promisify(execFile)("chown", ["-R", `${NOBODY.uid}:${NOBODY.gid}`, home]);
}

function spawnEngine({ distribution, prefix }: SecuredSpec, jdk: Jdk, home: TemporaryHome): Jvm {
  const logFile = join(home.path, "logs", "console.log");
  const log = openSync(logFile, "w");
  const child = spawn("/bin/sh", ["-c", SUPERVISOR, "sh", join(home.path, "bin", distribution.product)], {
    ...NOBODY,
    cwd: home.path,
    detached: true,
    stdio: ["pipe", log, log, home.lease],
    env: {
      PATH: process.env.PATH,
      [`${prefix}_JAVA_HOME`]: jdk.home,
      [`${prefix}_JAVA_OPTS`]: JVM_FLAGS,
      [`${prefix}_TMPDIR`]: join(home.path, "tmp"),
    },
  });
  closeSync(log);
  return watchJvm(child, logFile, () => child.stdin?.destroy());
}
