import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { expectToGuard, FREE_PORTS, run, start, stubForTest } from "../support/programs.ts";

const QUIETLY = ["--no-audit", "--no-fund", "--prefer-offline"];
const STRICTLY = ["--strict", "--module", "nodenext", "--types", "node", "--skipLibCheck", "false"];

const root = mkdtempSync(join(tmpdir(), "bucketguard-package-"));
const clone = join(root, "clone");
const scriptLog = join(root, "scripts.log");
let tarball: string;

/** A repository of the working tree, so that what is not committed yet is tested too. */
async function makeClone(): Promise<void> {
  const files = await run("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
  for (const file of files.split("\0").filter(existsSync)) cpSync(file, join(clone, file));
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], [...author, "commit", "-m", "Test"]])
    await run("git", args, { cwd: clone });
}

beforeAll(async () => {
  await makeClone();
  const shell = join(root, "logging-shell");
  writeFileSync(shell, `#!/bin/sh\necho "$npm_lifecycle_event" >> "${scriptLog}"\nexec sh "$@"\n`, { mode: 0o755 });
  const place = { cwd: clone, env: { npm_config_script_shell: shell } };
  await run("npm", ["start", "--", "--help"], place);
  tarball = join(clone, (await run("npm", ["pack", "--silent"], place)).trim());
});

afterAll(() => rmSync(root, { recursive: true }));

test("starting and packing a fresh clone builds it once", () => {
  const scripts = readFileSync(scriptLog, "utf8").split("\n");
  expect(scripts.filter((script) => script === "build")).toHaveLength(1);
});

describe.each(["tarball", "git"])("installed from %s", (source) => {
  const cwd = join(root, source);

  beforeAll(async () => {
    mkdirSync(cwd);
    writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
    await run(
      "npm",
      ["install", "--engine-strict", ...QUIETLY, source === "git" ? `git+file://${clone}` : tarball, "@types/node@20"],
      {
        cwd,
      },
    );
  });

  test("serve guards a search, and has its page", async () => {
    const stub = await stubForTest();
    const guard = start(join(cwd, "node_modules/.bin/bucketguard"), ["serve", "--upstream", stub.url], {
      cwd,
      env: FREE_PORTS,
    });
    await expectToGuard(`http://127.0.0.1:${await guard.port("url")}`, stub);
    expect((await fetch(`http://127.0.0.1:${await guard.port("adminUrl")}/`)).status).toBe(200);
  });

  test("it holds only what runs", () => {
    const entries = readdirSync(join(cwd, "node_modules/bucketguard"), { recursive: true, withFileTypes: true });
    const names = entries.filter((entry) => entry.isFile()).map(({ name }) => name);
    expect(names.filter((name) => !/\.(js|d\.ts)$/.test(name)).sort()).toEqual([
      "LICENSE",
      "README.md",
      "bucketguard.schema.json",
      "package.json",
      "page.html",
    ]);
    expect(names).not.toContain("services.d.ts");
  });

  test("it exports the plugin and explain, and no module", async () => {
    const exportsOf = (name: string) =>
      run("node", ["-e", `import("${name}").then((all) => console.log(Object.keys(all).join()))`], { cwd });
    expect(await exportsOf("bucketguard")).toBe("default,explain\n");
    await expect(exportsOf("bucketguard/dist/decide.js")).rejects.toThrow("ERR_PACKAGE_PATH_NOT_EXPORTED");
  });

  test("the examples in the docs compile and run", async () => {
    const [plugin, explain] = readFileSync("docs/reference/library.md", "utf8").match(/(?<=```ts\n).*?(?=```)/gs) ?? [];
    const mistake = `import { explain } from "bucketguard";
      // @ts-expect-error
      explain({}, { config: { defaults: { buckets: { max: "many" } } } });`;
    const sources = { "plugin.ts": plugin, "explain.ts": explain, "mistake.ts": mistake };
    for (const [name, text] of Object.entries(sources)) writeFileSync(join(cwd, name), text ?? "");
    await run(resolve("node_modules/.bin/tsc"), [...STRICTLY, ...Object.keys(sources)], { cwd });

    expect(await run("node", ["explain.js"], { cwd })).toMatch(/^rewrite\n.*"fixed_interval": "\d+m"/s);

    const stub = await stubForTest();
    const app = start("node", ["plugin.js"], { cwd, env: { ELASTICSEARCH_URL: stub.url, PORT: "0" } });
    await expectToGuard(await app.printed(/listening at ([^"]+)"/), stub, "/es/logs/_search");
  });
});
