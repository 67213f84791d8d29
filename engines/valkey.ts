import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { TOOLS } from "./containers/podman.ts";
import { listenOnOwnPort } from "./ports.ts";
import { findOnPath } from "./tools.ts";

const PASSWORD = "store-pass";

export interface Valkey {
  /** It holds the password. */
  url: string;
  signal(name: NodeJS.Signals): void;
  /** It comes back empty, on the same port. */
  restart(): Promise<void>;
  stop(): Promise<void>;
}

/** `.ci/install-tools` provides one. */
export const findValkey = (): string | undefined =>
  [join(TOOLS, "valkey-server"), findOnPath("valkey-server")].find((path) => path && existsSync(path));

export async function startValkey(tls?: { cert: string; key: string }): Promise<Valkey> {
  const probe = createServer();
  await listenOnOwnPort(probe);
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  const listening = tls
    ? { port: 0, "tls-port": port, "tls-cert-file": tls.cert, "tls-key-file": tls.key, "tls-auth-clients": "no" }
    : { port };
  const settings = { ...listening, bind: "127.0.0.1", requirepass: PASSWORD, save: "" };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  let server: ChildProcess;
  const kill = (): void => void server.kill("SIGKILL");

  function boot(): Promise<void> {
    const child = spawn(findValkey() ?? "valkey-server", args, { cwd: tmpdir(), stdio: ["ignore", "pipe", "inherit"] });
    server = child;
    return new Promise((resolve, reject) => {
      createInterface(child.stdout).on("line", (line) => line.includes("Ready to accept") && resolve());
      child.once("error", reject).once("exit", () => reject(new Error("valkey-server did not start.")));
    });
  }

  async function end(): Promise<void> {
    kill();
    if (server.exitCode === null && server.signalCode === null) await once(server, "exit");
  }

  process.setMaxListeners(0).once("exit", kill);
  await boot();
  return {
    url: `${tls ? "rediss" : "redis"}://:${PASSWORD}@127.0.0.1:${port}`,
    signal: (name) => void server.kill(name),
    restart: () => end().then(boot),
    stop: end,
  };
}
