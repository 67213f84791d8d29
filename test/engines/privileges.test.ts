import { readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { send, startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import type { ClusterStatus } from "../../src/cluster/facts/status.ts";
import { runCli } from "../cli/run-cli.ts";
import { scratchFolder } from "../support/scratch.ts";
import { LOCK_OUT_AFTER, onSecured, SECURED_IDS } from "../support/secured-engines.ts";
import { uniqueName } from "../support/shared-engines.ts";

const PAGE = readFileSync("docs/reference/security.md", "utf8");

/** Each privilege of the documented roles, and the facts that go missing without it. */
const NEEDS = {
  "elasticsearch-8.19": { monitor: ["engine", "max_buckets", "breaker"], view_index_metadata: ["indices"] },
  "opensearch-2.19": {
    "cluster:monitor/main": ["engine"],
    "cluster:monitor/state": ["max_buckets"],
    "cluster:monitor/nodes/stats": ["breaker"],
    "indices:data/read/search/template/render": ["templates"],
    "indices:monitor/settings/get": ["indices"],
    "indices:admin/aliases/get": ["indices"],
    "indices:admin/resolve/index": ["indices"],
  },
};

onSecured(SECURED_IDS, (engine) => {
  const isOpenSearch = engine.id.startsWith("opensearch");
  const section = PAGE.slice(PAGE.indexOf(isOpenSearch ? "### OpenSearch" : "### Elasticsearch"));
  const [, rolePath = "", role = ""] = /^PUT (\S+)\n([^`]+)/m.exec(section) ?? [];
  const tiers = isOpenSearch ? { data_content: { indices: ["events"] } } : {};
  const reachable = { urls: [engine.url], ca: engine.caFile, tiers };
  const userWith = async (body: object) => engine.createUser(await engine.createRole(body));

  async function serve(upstream: object) {
    const policies = [{ name: "needs-the-list", match: { index: ["events"] } }];
    const guard = await startGuard({ upstream: { ...reachable, ...upstream }, policies });
    onTestFinished(guard.close);
    const clusterStatus: ClusterStatus = (await send(guard.adminUrl, "GET", "/cluster")).body;
    const metrics: string = (await send(guard.adminUrl, "GET", "/metrics")).body;
    const missing = [...metrics.matchAll(/^bucketguard_cluster_fact_missing\{fact="(\w+)"\} 1$/gm)].map(
      ([, fact]) => fact,
    );
    const logged = guard.logs.filter(({ costs }) => costs).map(({ msg, costs }) => ({ cause: msg, costs }));
    expect(logged).toEqual(clusterStatus.problems);
    return { guard, clusterStatus, missing, causes: clusterStatus.problems.map(({ cause }) => cause) };
  }

  function check(upstream: object) {
    const file = `${scratchFolder()}/guard.yaml`;
    writeFileSync(file, JSON.stringify({ upstream: { ...reachable, ...upstream } }));
    return runCli(["check", file, "--upstream", engine.url]);
  }

  test("the documented role can be pasted, and lets the guard see all but documents", async () => {
    const name = uniqueName("bucketguard");
    const path = rolePath.replace(/bucketguard$/, name);
    await requestOk(engine.admin, "PUT", path, JSON.parse(role));
    onTestFinished(() => requestOk(engine.admin, "DELETE", path));
    const user = await engine.createUser(name);
    const { clusterStatus, missing } = await serve({ auth: user.auth });
    expect(missing).toEqual([]);
    expect(clusterStatus).toMatchObject({
      engine: expect.stringContaining(engine.id.replace("-", "@")),
      maxBuckets: isOpenSearch ? 65_535 : 65_536,
      tiers: { data_content: expect.any(Number) },
      problems: [],
    });
    expect((await user.request("GET", "/events/_count")).status).toBe(403);
    if (isOpenSearch)
      await requestOk(user, "POST", "/_render/template", { source: '{"size":{{n}}}', params: { n: 1 } });
    const stdout = expect.stringMatching(/Bucket limit +65,53\d\n.*\nIndices +\d+\nTiers +.*data_content/);
    expect(await check({ auth: user.auth })).toMatchObject({ status: 0, stdout });
  });

  test.for(Object.entries(NEEDS[engine.id]))(
    "without %s, that is named, and %j missing",
    async ([privilege, facts]) => {
      expect(role).toContain(`"${privilege}"`);
      const smaller = JSON.parse(role, (_, value) =>
        Array.isArray(value) ? value.filter((item) => item !== privilege && item.privileges?.length !== 0) : value,
      );
      const { causes, missing } = await serve({ auth: (await userWith(smaller)).auth });
      expect(causes).toEqual([expect.stringContaining(`privilege ${privilege}`)]);
      expect(missing).toEqual(facts);
    },
  );

  test("a role that covers only some indices is not taken for enough", async () => {
    const { auth } = await userWith(JSON.parse(role.replace('["*"]', '["events"]')));
    expect((await serve({ auth })).missing).toEqual(["indices"]);
  });

  test("check names every missing privilege at once", async () => {
    const { status, stdout } = await check({ auth: (await engine.createUser()).auth });
    expect(status).toBe(1);
    const named = [...stdout.matchAll(/lacks the (?:cluster )?privilege ([\w:/]+)/g)].map(([, privilege]) => privilege);
    expect(named.sort()).toEqual(Object.keys(NEEDS[engine.id]).sort());
    expect(stdout.includes("templates pass unjudged")).toBe(isOpenSearch);
  });

  test("a wrong password is tried once, and callers are served", async () => {
    const user = await engine.createReader("events");
    const auth = { ...user.auth, password: "mistyped" };
    const { guard, causes } = await serve({ auth });
    expect(causes).toEqual([expect.stringContaining("password or API key is wrong")]);
    expect(JSON.stringify(guard.logs)).not.toContain(auth.password);
    if (isOpenSearch) {
      const caller = await engine.createReader("events");
      await guard.request("POST", "/events/_search/template", { source: "{}" }, caller.headers);
      // One failure short of the lock, if the guard spent only one.
      for (let failed = 2; failed < LOCK_OUT_AFTER; failed++) await engine.as(auth).request("GET", "/");
    } else {
      expect(engine.failedLogins(auth.username)).toBe(1);
    }
    expect((await guard.request("POST", "/events/_search", {}, user.headers)).status).toBe(200);
  });

  test.for([
    ["no credentials", {}, "Set upstream.auth"],
    ["no authority", { ca: undefined }, "Set upstream.ca"],
    ["a certificate for another host", { urls: [engine.url.replace("127.0.0.1", "localhost")] }, "for another host"],
    ["http:// to a TLS port", { urls: [engine.url.replace("https", "http")], ca: undefined }, "write https://"],
  ] as const)("%s is named once", async ([, upstream, advice]) => {
    expect((await serve(upstream)).causes).toEqual([expect.stringContaining(advice)]);
  });
});
