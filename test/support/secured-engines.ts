import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, inject } from "vitest";
import { type EngineClient, requestOk } from "../../engines/http.ts";
import { ADMIN, type SecuredId } from "../../engines/secured/catalog.ts";
import { basic, clientOf, type Login } from "../../engines/secured/client.ts";
import { uniqueName } from "./shared-engines.ts";

export { ADMIN, LOCK_OUT_AFTER, SECURED_IDS } from "../../engines/secured/catalog.ts";
export { basic } from "../../engines/secured/client.ts";

const { secured } = inject("fleet");

export interface User extends EngineClient {
  /** As `upstream.auth` takes it. */
  auth: Login;
  headers: { authorization: string };
}

export interface SecuredEngine {
  id: SecuredId;
  url: string;
  caFile: string;
  admin: EngineClient;
  /** Anonymous without a login. */
  as(login?: Login): EngineClient;
  /** Takes a role as this engine's API does, and returns its name. Roles and users are deleted after the suite. */
  createRole(role: object): Promise<string>;
  createUser(...roles: string[]): Promise<User>;
  /** A new user who may search these indices, and do no more. */
  createReader(...indices: string[]): Promise<User>;
  /** From the audit log, which only Elasticsearch has. OpenSearch locks the account after `LOCK_OUT_AFTER`. */
  failedLogins(username: string): number;
}

/** Test files share these engines, which run under CI=true. A test that fails a login does so as a user of its own. */
export function onSecured(ids: readonly SecuredId[], suite: (engine: SecuredEngine) => void): void {
  for (const id of ids) describe.skipIf(!secured?.[id])(`secured ${id}`, () => suite(securedEngine(id)));
}

function securedEngine(id: SecuredId): SecuredEngine {
  const address = secured?.[id] ?? { url: "", caFile: "", logs: "" };
  const admin = clientOf(address, ADMIN);
  const isOpenSearch = id.startsWith("opensearch");
  const created: string[] = [];
  afterAll(async () => {
    for (const path of created.reverse()) await requestOk(admin, "DELETE", path);
  });

  async function create(path: string, body: object): Promise<void> {
    await requestOk(admin, "PUT", path, body);
    created.push(path);
  }

  async function createRole(role: object): Promise<string> {
    const name = uniqueName("role");
    await create(isOpenSearch ? `/_plugins/_security/api/roles/${name}` : `/_security/role/${name}`, role);
    return name;
  }

  async function createUser(...roles: string[]): Promise<User> {
    const auth = { username: uniqueName("user"), password: uniqueName("Pass-phrase") };
    const { username, password } = auth;
    await (isOpenSearch
      ? create(`/_plugins/_security/api/internalusers/${username}`, { password, opendistro_security_roles: roles })
      : create(`/_security/user/${username}`, { password, roles }));
    return { ...clientOf(address, auth), auth, headers: { authorization: basic(auth) } };
  }

  const readerRole = (indices: string[]): object =>
    isOpenSearch
      ? {
          cluster_permissions: ["cluster_composite_ops_ro"],
          index_permissions: [{ index_patterns: indices, allowed_actions: ["read"] }],
        }
      : { indices: [{ names: indices, privileges: ["read"] }] };

  return {
    id,
    url: address.url,
    caFile: address.caFile,
    admin,
    as: (login) => clientOf(address, login),
    createRole,
    createUser,
    createReader: async (...indices) => createUser(await createRole(readerRole(indices))),
    failedLogins: (username) =>
      readFileSync(join(address.logs, "elasticsearch_audit.json"), "utf8")
        .split("\n")
        .filter((line) => line.includes('"authentication_failed"') && line.includes(`"${username}"`)).length,
  };
}
