import { createHmac } from "node:crypto";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { bulk } from "../../engines/events.ts";
import { type GuardResponse, send, startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { JWT_KEY } from "../../engines/secured/catalog.ts";
import { histogramOf, ndjson } from "../proxy/fixtures.ts";
import { times } from "../support/fixtures.ts";
import { nest, terms } from "../support/searches.ts";
import { ADMIN, basic, LOCK_OUT_AFTER, onSecured, SECURED_IDS, type User } from "../support/secured-engines.ts";
import { uniqueName } from "../support/shared-engines.ts";

const USERS = 300;
const BUDGET = { buckets: { max: 100, onExcess: "reject" } };
const PIECES = { buckets: { max: 100, onExcess: "split" } };
const TIERS = { tiers: { exclude: ["data_cold"] } };
/** Over the budget for a caller who sees every user, and only a measurement can tell. */
const byUser = (size = 1000) => ({ size: 0, aggs: nest(terms("user", size)) });
const template = (search: object) => ({ source: JSON.stringify(search) });

const addedByGuard = ({ headers }: GuardResponse) =>
  Object.entries(headers).filter(([name]) => name.startsWith("x-bucketguard") || name === "warning");

onSecured(SECURED_IDS, (engine) => {
  const isOpenSearch = engine.id.startsWith("opensearch");
  const prefix = uniqueName("identity");
  const [app, payroll] = [`${prefix}-app`, `${prefix}-payroll`];
  const INDICES = [`${app}-new`, `${app}-old`, `${payroll}-ledger`, `${payroll}-old`];
  const secretPolicy = {
    name: "salaries",
    match: { index: [`${payroll}-*`] },
    buckets: { max: 5, onExcess: "reject" },
  };
  /** Too long for a URL, which an item's header need not fit. */
  const padding = times(200, (n) => `${app}-none-${n}`);
  let reader: User;

  beforeAll(async () => {
    const properties = { user: { type: "keyword" }, team: { type: "keyword" }, bytes: { type: "long" } };
    const documents = times(USERS, (n) => ({ user: `u${n}`, team: n < 10 ? "small" : "large", bytes: n }));
    for (const index of INDICES) {
      const isCold = index.endsWith("old") && !isOpenSearch;
      const settings = {
        number_of_replicas: 0,
        number_of_shards: index.endsWith("ledger") ? 3 : 1,
        ...(isCold && { "index.routing.allocation.include._tier_preference": "data_cold" }),
      };
      await requestOk(engine.admin, "PUT", `/${index}`, { settings, mappings: { properties } });
      await bulk(engine.admin, index, documents);
    }
    await requestOk(engine.admin, "PUT", `/${payroll}-ledger/_alias/${prefix}-books`);
    reader = await engine.createReader(`${app}-*`);
  });
  afterAll(() => requestOk(engine.admin, "DELETE", `/${INDICES}`));

  async function guardWith(defaults: object, policies: object[] = [], more: object = {}) {
    const tiers = isOpenSearch ? { data_cold: { indices: [`${prefix}-*-old`] } } : {};
    const upstream = { urls: [engine.url], ca: engine.caFile, auth: ADMIN, tiers, ...more };
    const guard = await startGuard({ upstream, defaults, policies });
    onTestFinished(guard.close);
    return guard;
  }

  async function changePassword({ auth: { username } }: User): Promise<User["auth"]> {
    const path = isOpenSearch ? "/_plugins/_security/api/internalusers" : "/_security/user";
    const password = uniqueName("Other-phrase");
    await requestOk(engine.admin, "PUT", `${path}/${username}`, { password, ...(!isOpenSearch && { roles: [] }) });
    return { username, password };
  }

  async function expectOneFailedLogin(auth: User["auth"]): Promise<void> {
    // One failure short of the lock, if the guard spent only one.
    for (let failed = 2; isOpenSearch && failed < LOCK_OUT_AFTER; failed++)
      await engine.as({ ...auth, password: "mistyped" }).request("GET", "/");
    expect((await engine.as(auth).request("GET", "/")).status).toBe(403);
    if (!isOpenSearch) expect(engine.failedLogins(auth.username)).toBe(1);
  }

  describe("a caller is who the cluster says it is", () => {
    const limiting = (user: string) => [{ name: "limited", match: { user: [user] }, sizes: { maxSize: 2 } }];
    const actionAs = async (user: string, headers: object) => {
      const guard = await guardWith({}, limiting(user));
      const reply = await guard.request("POST", `/${app}-new/_search`, byUser(5), headers);
      return [reply.status, reply.headers["x-bucketguard-action"], guard.logs.at(-1)?.user];
    };

    test.runIf(isOpenSearch)("with a JWT", async () => {
      const signed = [{ alg: "HS256" }, { sub: "erin", roles: "admin" }]
        .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
        .join(".");
      const authorization = `Bearer ${signed}.${createHmac("sha256", JWT_KEY).update(signed).digest("base64url")}`;
      expect(await actionAs("erin", { authorization })).toEqual([200, "rewrite", "erin"]);
    });

    test.skipIf(isOpenSearch)("with an API key, a token, or run-as", async () => {
      const { username, password } = reader.auth;
      const grant = { grant_type: "password", username, password };
      const key = await requestOk(engine.admin, "POST", "/_security/api_key/grant", {
        ...grant,
        api_key: { name: "k" },
      });
      const token = await requestOk(engine.admin, "POST", "/_security/oauth2/token", grant);
      for (const [user, headers] of [
        [username, { authorization: `ApiKey ${key.encoded}` }],
        [key.id, { authorization: `ApiKey ${key.encoded}` }],
        [username, { authorization: `Bearer ${token.access_token}` }],
        [username, { authorization: basic(ADMIN), "es-security-runas-user": username }],
      ])
        expect(await actionAs(user, headers)).toEqual([200, "rewrite", username]);
    });

    test.for([true, false])(
      "and a wrong password costs one failed login (its name is needed: %s)",
      async (isNeeded) => {
        const { auth } = await engine.createReader(`${app}-*`);
        const guard = await guardWith({}, isNeeded ? limiting(auth.username) : []);
        const headers = { authorization: basic({ ...auth, password: "mistyped" }) };
        expect((await guard.request("POST", `/${app}-new/_search`, byUser(5), headers)).status).toBe(401);
        await expectOneFailedLogin(auth);
      },
    );
  });

  describe("a caller that the cluster refuses", () => {
    const SETTINGS = [
      ["a budget", BUDGET, []],
      ["tiers", TIERS, []],
      ["splitting", { buckets: { onExcess: "split" } }, []],
      ["a policy by index", {}, [secretPolicy]],
      ["no measuring", { ...BUDGET, measure: { enabled: false } }, []],
      ["observe mode", { ...BUDGET, ...TIERS, mode: "observe" }, []],
    ] as const;

    test.for(SETTINGS)("gets the cluster's 401 and no more, under %s", async ([, defaults, policies]) => {
      const guard = await guardWith(defaults, [...policies]);
      for (const [path, body] of [
        [`/${payroll}-l*/_search`, byUser(5)],
        [`/${payroll}-m*/_search`, byUser(5)],
        [`/${payroll}-*/_search`, byUser()],
        [`/${prefix}-books/_search`, histogramOf(100)],
        [`/${payroll}-*/_count`, {}],
        ["/_msearch", ndjson({ index: `${payroll}-*` }, histogramOf(100), {}, byUser(5))],
        ["/_msearch", ndjson({ index: `${payroll}-*` }, histogramOf(100))],
      ] as const) {
        const reply = await guard.request("POST", path, body);
        expect([reply.status, addedByGuard(reply)], path).toEqual([401, []]);
        expect(reply.headers["www-authenticate"]).toContain("Basic");
        expect(String(reply.bytes)).not.toMatch(/bucketguard|salaries|ledger|-old|data_cold/);
      }
    });

    test.for(SETTINGS)("gets the cluster's 403 or 404 and no more, under %s", async ([, defaults, policies]) => {
      const guard = await guardWith(defaults, [...policies]);
      for (const [index, status] of [
        [`${payroll}-ledger`, 403],
        [`${payroll}-missing`, 403],
        [`${prefix}-books`, 403],
        [`${app}-missing`, 404],
      ] as const) {
        for (const search of [byUser(5), byUser(), histogramOf(100)]) {
          const direct = await reader.request("POST", `/${index}/_search`, search);
          const reply = await guard.request("POST", `/${index}/_search`, search, reader.headers);
          expect([reply.status, reply.body, addedByGuard(reply)], index).toEqual([status, direct.body, []]);
        }
      }
    });

    test("gets it in an item's place, with nothing said of that item", async () => {
      const guard = await guardWith({ ...BUDGET, ...TIERS }, [secretPolicy]);
      const beside = (...lines: object[]) =>
        guard.request("POST", "/_msearch", ndjson({ index: `${app}-new` }, byUser(2), ...lines), reader.headers);
      const alone = await beside();
      for (const search of [{}, byUser(4), byUser(), histogramOf(100)]) {
        const reply = await beside({ index: `${payroll}-old` }, search);
        expect(reply.body.responses.map(({ status }) => status)).toEqual([200, 403]);
        expect(String(reply.bytes)).not.toMatch(/bucketguard|salaries/);
        expect(addedByGuard(reply)).toEqual(addedByGuard(alone));
      }
    });

    test("is not told of a limit on its time range", async () => {
      const guard = await guardWith({ range: { field: "@timestamp", max: "1d" } });
      const query = { range: { "@timestamp": { gte: "now-30d" } } };
      for (const endpoint of ["_search", "_count"]) {
        const statusOf = async (index: string, headers = {}) =>
          (await guard.request("POST", `/${index}/${endpoint}`, { query }, headers)).status;
        expect(await statusOf(`${app}-new`, reader.headers), endpoint).toBe(400);
        expect(await statusOf(`${payroll}-old`, reader.headers), endpoint).toBe(403);
        expect(await statusOf(`${app}-new`), endpoint).toBe(401);
      }
    });

    test("gets a 401 from a guard that has no credentials either", async () => {
      const guard = await guardWith({ ...BUDGET, measure: { enabled: false } }, [], { auth: undefined });
      const reply = await guard.request("POST", `/${app}-*/_search`, histogramOf(100));
      expect([reply.status, addedByGuard(reply)]).toEqual([401, []]);
    });

    test("does not spoil the next caller's request", async () => {
      const guard = await guardWith({});
      for (let round = 0; round < 4; round++) {
        await guard.request("GET", "/favicon.ico");
        expect((await guard.request("GET", `/${app}-new/_count`, undefined, reader.headers)).status).toBe(200);
      }
    });
  });

  describe("an index that the caller cannot read", () => {
    test("is named in no error that quotes the path", async () => {
      const guard = await guardWith(TIERS);
      for (const [endpoint, headers] of [
        ["_async_search", {}],
        ["_async_search", { authorization: "Negotiate abc" }],
        ["_async_search", reader.headers],
        ["_search?foo=1", reader.headers],
      ] as const) {
        for (const targets of ["*", `${prefix}-*`]) {
          const reply = await guard.request("POST", `/${targets}/${endpoint}`, {}, headers);
          expect(reply.status).toBeGreaterThanOrEqual(400);
          expect(JSON.stringify([reply.body, reply.headers])).not.toContain(payroll);
        }
      }
    });

    test("changes no header, whether it exists or not", async () => {
      const guard = await guardWith({ ...TIERS, measure: { enabled: false } }, [secretPolicy]);
      for (const others of [[], [`${app}-new`], [`${app}-new`, ...padding]]) {
        const told = async (pattern: string) => {
          const lines = ndjson({ index: [...others, pattern], ignore_unavailable: true }, byUser(4));
          const reply = await guard.request("POST", "/_msearch", lines, reader.headers);
          return [reply.body.responses[0].status, addedByGuard(reply)];
        };
        // OpenSearch itself tells them apart.
        const expected = isOpenSearch ? [403, []] : await told(`${payroll}-m*`);
        for (const pattern of [`${payroll}-l*`, `${payroll}-o*`])
          expect(await told(pattern), `${others.length} ${pattern}`).toEqual(expected);
      }
    });

    test("brings no policy of its own", async () => {
      const guard = await guardWith({}, [secretPolicy]);
      const asAdmin = await guard.request("POST", `/${prefix}-*/_search`, byUser(), { authorization: basic(ADMIN) });
      expect(asAdmin.body.error.reason).toContain("salaries");
      for (const path of ["/*/_search", "/_search", `/${prefix}-*/_search`]) {
        const direct = await reader.request("POST", path, byUser());
        const reply = await guard.request("POST", path, byUser(), reader.headers);
        // OpenSearch refuses a wildcard that reaches a forbidden index.
        expect([reply.status, direct.status]).toEqual(isOpenSearch ? [403, 403] : [200, 200]);
        expect(reply.body.aggregations).toEqual(direct.body.aggregations);
      }
    });

    test("does not turn off the rules for those that it can", async () => {
      const guard = await guardWith(TIERS);
      const reply = await guard.request("POST", `/${app}-*/_search`, { size: 0 }, reader.headers);
      expect(reply.body.hits.total.value).toBe(USERS);
      expect(reply.headers.warning).toContain("excluded data_cold");
      const lines = ndjson({ index: [...padding, `${app}-*`], ignore_unavailable: true }, { size: 0 });
      const long = await guard.request("POST", "/_msearch", lines, reader.headers);
      expect(long.body.responses[0].hits.total.value).toBe(USERS);
    });
  });

  describe("a wrong password is one failed login", () => {
    const items = (wrap = (search: object) => search) =>
      ndjson(...times(12, (n) => [{ index: `${app}-*,${app}-${n}*` }, wrap(byUser(1000 + n))]).flat());
    const observed = { name: "watched", match: { index: [`${app}-new`] }, mode: "observe" };
    const mixed = ndjson({ index: `${app}-new` }, byUser(), { index: `${app}-old` }, {});

    test.for([
      ["a search", "/_search", byUser(), BUDGET],
      ["an _msearch", "/_msearch", items(), BUDGET],
      ["an _msearch under tiers", "/_msearch", items(), { ...BUDGET, ...TIERS }],
      ["an observed _msearch", "/_msearch", items(), { ...BUDGET, mode: "observe" }],
      ["a partly observed _msearch", "/_msearch", mixed, BUDGET, [observed], { auth: undefined }],
      ...(isOpenSearch
        ? [
            ["a template", "/_search/template", template(byUser()), BUDGET],
            ["many templates", "/_msearch/template", items(template), BUDGET],
            ["observed templates", "/_msearch/template", items(template), { mode: "observe" }],
          ]
        : []),
    ])("for %s", async ([, path, body, defaults, policies, upstream]) => {
      const user = await engine.createReader(`${app}-*`);
      const wrong = { ...user.auth, password: "mistyped" };
      const guard = await guardWith(defaults, policies, upstream);
      expect((await guard.request("POST", path, body, { authorization: basic(wrong) })).status).toBe(401);
      await expectOneFailedLogin(user.auth);
    });
  });

  describe("what is measured or remembered for one identity serves no other", () => {
    const names = [`${app}-*`];
    const smallTeam = { term: { team: "small" } };
    const limited = (onElasticsearch: object, onOpenSearch: object) =>
      isOpenSearch
        ? { index_permissions: [{ index_patterns: names, allowed_actions: ["read"], ...onOpenSearch }] }
        : { indices: [{ names, privileges: ["read"], ...onElasticsearch }] };
    const someDocuments = limited({ query: smallTeam }, { dls: JSON.stringify(smallTeam) });
    const someFields = limited({ field_security: { grant: ["team"] } }, { fls: ["team"] });
    const userWith = async (role: object) => engine.createUser(await engine.createRole(role));

    /** In either order, and again once each is remembered. */
    async function expectApart(seesAll: object, seesFew: object, buckets: number) {
      for (const callers of [
        [seesAll, seesFew],
        [seesFew, seesAll],
      ]) {
        const guard = await guardWith(BUDGET);
        for (const headers of [...callers, ...callers]) {
          const reply = await guard.request("POST", `/${app}-new/_search`, byUser(), { ...headers });
          if (headers === seesAll) {
            expect(reply.body.error.reason).toContain("[bucketguard:too-many-buckets]");
          } else {
            expect(reply.body.aggregations.a.buckets).toHaveLength(buckets);
            expect(Number(reply.headers["x-bucketguard-estimate"])).toBeLessThan(30);
          }
        }
        const metrics = (await send(guard.adminUrl, "GET", "/metrics")).body;
        expect(metrics).toMatch(/result="cached"\} [1-9]/);
      }
    }

    test("document security", async () => expectApart(reader.headers, (await userWith(someDocuments)).headers, 10));

    test("field security", async () => expectApart(reader.headers, (await userWith(someFields)).headers, 0));

    test.skipIf(isOpenSearch)("two API keys of one user", async () => {
      async function keyWith(role_descriptors: object) {
        const key = await requestOk(engine.admin, "POST", "/_security/api_key", { name: prefix, role_descriptors });
        onTestFinished(() => requestOk(engine.admin, "DELETE", "/_security/api_key", { ids: [key.id] }));
        return { authorization: `ApiKey ${key.encoded}` };
      }
      await expectApart(await keyWith({}), await keyWith({ someDocuments }), 10);
    });

    test.skipIf(isOpenSearch)("one user who runs as two others", async () => {
      const few = await userWith(someDocuments);
      const service = await userWith({ run_as: [reader.auth.username, few.auth.username] });
      const runAs = (username: string) => ({ ...service.headers, "es-security-runas-user": username });
      await expectApart(runAs(reader.auth.username), runAs(few.auth.username), 10);

      const guard = await guardWith(BUDGET);
      const reply = await guard.request("POST", `/${app}-new/_search`, histogramOf(100), runAs(ADMIN.username));
      expect([reply.status, addedByGuard(reply)]).toEqual([403, []]);
    });

    test("an old password is not told what was remembered", async () => {
      const user = await engine.createReader(`${app}-*`);
      const guard = await guardWith(BUDGET);
      const search = () => guard.request("POST", `/${app}-new/_search`, byUser(), user.headers);
      expect((await search()).status).toBe(400);
      await changePassword(user);
      const reply = await search();
      expect([reply.status, addedByGuard(reply)]).toEqual([401, []]);
    });
  });

  describe("pieces", () => {
    const path = `/${app}-new/_search`;

    test("are run for a caller who may only read", async () => {
      const guard = await guardWith(PIECES);
      const reply = await guard.request("POST", path, byUser(), reader.headers);
      expect(reply.body.aggregations).toEqual((await reader.request("POST", path, byUser())).body.aggregations);
      expect(Number(reply.headers["x-bucketguard-pieces"])).toBeGreaterThan(1);
    });

    test.for([
      [path, byUser()],
      [`/${app}-new/_msearch`, ndjson({}, byUser(), {}, byUser(), {}, {})],
    ])("that are remembered make one failed login of an old password, at %s", async ([path, body]) => {
      const user = await engine.createReader(`${app}-*`);
      const guard = await guardWith(PIECES);
      expect((await guard.request("POST", path, body, user.headers)).status).toBe(200);
      const auth = await changePassword(user);
      const reply = await guard.request("POST", path, body, user.headers);
      expect([reply.status, addedByGuard(reply)]).toEqual([401, []]);
      await expectOneFailedLogin(auth);
    });
  });

  describe.skipIf(!isOpenSearch)("a reader who may not render templates", () => {
    const path = `/${app}-new/_search/template`;

    test("has them judged all the same, on its own documents", async () => {
      expect((await reader.request("POST", "/_render/template", template({}))).status).toBe(403);
      const guard = await guardWith(BUDGET);
      const small = await guard.request("POST", path, template(byUser(5)), reader.headers);
      expect(small.body.aggregations.a.buckets).toHaveLength(5);
      const large = await guard.request("POST", path, template(byUser()), reader.headers);
      expect(large.body.error.reason).toContain("[bucketguard:too-many-buckets]");
      for (const search of [byUser(5), histogramOf(100)]) {
        const reply = await guard.request("POST", path.replace(app, payroll), template(search), reader.headers);
        expect([reply.status, addedByGuard(reply)]).toEqual([403, []]);
      }
    });

    test("gets the engine's own error for a broken one", async () => {
      const guard = await guardWith(BUDGET);
      for (const broken of [{ id: prefix }, { source: "{{#open}}" }]) {
        const { status, body } = await reader.request("POST", path, broken);
        expect(await guard.request("POST", path, broken, reader.headers)).toMatchObject({ status, body });
      }
    });

    test("gets the answer and a Warning where the guard may not either", async () => {
      const guard = await guardWith(BUDGET, [], { auth: (await engine.createUser()).auth });
      const reply = await guard.request("POST", path, template(byUser()), reader.headers);
      expect(reply.body.aggregations.a.buckets).toHaveLength(USERS);
      expect(reply.headers.warning).toContain("not judged");
    });
  });
});
