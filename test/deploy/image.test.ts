import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { expectToGuard, FREE_PORTS, run, start, stubForTest } from "../support/programs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { buildImage } from "./dockerfile.ts";
import { tool } from "./tools.ts";

/** On Linux, this machine; but a server bound to 127.0.0.1 does not answer there. */
const OUTSIDE = "http://127.0.0.2";

test("hadolint finds nothing", async (context) => {
  expect(await run(tool(context, "hadolint"), ["Dockerfile"])).toBe("");
});

test("the Dockerfile's steps give a guard that writes nothing and stops on SIGTERM", async (context) => {
  const node = tool(context, "node");
  const { cwd, env, command, user } = await buildImage(scratchFolder());
  expect(user).toMatch(/^[1-9]\d*:[1-9]\d*$/);
  expect(existsSync(join(cwd, "node_modules/typescript"))).toBe(false);
  const [program, ...args] = command;
  expect(program).toBe("node");

  const stub = await stubForTest();
  const readOnly = ["--permission", "--allow-fs-read=*"];
  const guard = start(node, [...readOnly, ...args], {
    cwd,
    env: { ...env, ...FREE_PORTS, BUCKETGUARD_UPSTREAM: stub.url },
  });
  await expectToGuard(`${OUTSIDE}:${await guard.port("url")}`, stub);
  for (const path of ["/healthz", "/metrics", "/"]) {
    expect((await fetch(`${OUTSIDE}:${await guard.port("adminUrl")}${path}`)).status, path).toBe(200);
  }
  expect(await guard.terminate()).toBe(0);
});

test("the Compose file's guard opens its admin port to the token", async () => {
  const { services, configs } = parse(readFileSync("deploy/docker/compose.yaml", "utf8"));
  const {
    environment,
    configs: [{ source, target }],
  } = services.bucketguard;
  expect(readFileSync("Dockerfile", "utf8")).toContain(`BUCKETGUARD_CONFIG=${target} `);

  const stub = await stubForTest();
  const ofImage = Object.fromEntries(
    readFileSync("Dockerfile", "utf8")
      .match(/\w+_HOST=\S+/g)
      ?.map((pair) => pair.split("=")) ?? [],
  );
  const env = { ...ofImage, ...environment, ...FREE_PORTS, BUCKETGUARD_UPSTREAM: stub.url, ADMIN_TOKEN: "chosen" };
  const guard = start("node", ["dist/cli.js", "serve", "--config", join("deploy/docker", configs[source].file)], {
    env,
  });
  const decisions = `${OUTSIDE}:${await guard.port("adminUrl")}/decisions`;
  expect((await fetch(decisions, { headers: { authorization: "Bearer chosen" } })).status).toBe(200);
});
