import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { findOnPath } from "../../engines/tools.ts";
import { type Server, serverOf } from "../guard-process.ts";

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** One process that forwards blindly. Undefined where nginx is not installed. */
export async function spawnNginx(upstream: string): Promise<Server | undefined> {
  const nginx = findOnPath("nginx");
  if (!nginx) return undefined;
  const [folder, port] = [mkdtempSync(join(tmpdir(), "bucketguard-nginx-")), await freePort()];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder};`);
  const settings = `daemon off; master_process off; pid ${folder}/pid; error_log stderr; events {}
    http { access_log off; keepalive_requests 1000000; ${temporary.join(" ")}
      upstream stub { server ${new URL(upstream).host}; keepalive 128; keepalive_requests 1000000; }
      server { listen 127.0.0.1:${port};
        location / { proxy_pass http://stub; proxy_http_version 1.1; proxy_set_header Connection ""; client_body_buffer_size 1m; } } }`;
  writeFileSync(join(folder, "nginx.conf"), settings);
  const server = serverOf(
    spawn(nginx, ["-c", join(folder, "nginx.conf")], { stdio: "inherit" }),
    `http://127.0.0.1:${port}`,
  );
  process.once("exit", () => {
    server.stop();
    rmSync(folder, { recursive: true, force: true });
  });
  for (let tries = 0; tries < 100; tries++) {
    if (await fetch(server.url).catch(() => sleep(50))) return server;
  }
  throw new Error("nginx did not start.");
}
