import type { JavaRange } from "../catalog.ts";
import type { Distribution } from "./distribution.ts";

export const SECURED_IDS = ["elasticsearch-8.19", "opensearch-2.19"] as const;

export type SecuredId = (typeof SECURED_IDS)[number];

export const ADMIN = { username: "admin", password: "admin-password" };
const ADMIN_BCRYPT = "$2a$04$1wGMCucZ.YVmHP4OMav4oOFFCz9b08FHmjSyUPNKanXq/04xNJmby";

/** OpenSearch locks an account for ten minutes after this many failed logins. */
export const LOCK_OUT_AFTER = 3;

export interface SecuredSpec {
  distribution: Distribution;
  java: JavaRange;
  /** Of the variables that its scripts read. */
  prefix: string;
  settings: Record<string, unknown>;
  /** By their path under `config/`. */
  files: Record<string, string>;
}

const ELASTICSEARCH: SecuredSpec = {
  distribution: {
    product: "elasticsearch",
    version: "8.19.4",
    additions: [
      {
        folder: "modules/security-gaps",
        sources: ["root-endpoint", "elasticsearch-secured"],
        descriptor: { classname: "bucketguard.SecurityGapsPlugin" },
      },
      {
        folder: "modules/x-pack-esql",
        artifacts: [
          "org.elasticsearch.plugin:x-pack-esql:8.19.4",
          "org.elasticsearch.plugin:x-pack-esql-core:8.19.4",
          "org.elasticsearch.plugin:x-pack-esql-compute:8.19.4",
          "org.elasticsearch:elasticsearch-h3:8.19.4",
          "org.antlr:antlr4-runtime:4.13.1",
          "org.apache.lucene:lucene-spatial3d:9.12.2",
        ],
        sources: ["esql-links"],
        descriptor: { classname: "org.elasticsearch.xpack.esql.plugin.EsqlPlugin", "extended.plugins": "x-pack-core" },
      },
    ],
  },
  java: { min: 17 },
  prefix: "ES",
  settings: {
    // For the audit log, and for document and field security.
    "xpack.license.self_generated.type": "trial",
    "xpack.security": {
      enabled: true,
      "autoconfiguration.enabled": false,
      "audit.enabled": true,
      "audit.logfile.events.include": ["authentication_failed", "anonymous_access_denied", "access_denied"],
      "http.ssl": { enabled: true, certificate: "node.pem", key: "node.key" },
    },
  },
  files: { users: `${ADMIN.username}:${ADMIN_BCRYPT}\n`, users_roles: `superuser:${ADMIN.username}\n` },
};

/** Tests sign tokens for OpenSearch with this. */
export const JWT_KEY = "for-tests-only-".repeat(5);

const PEM_FILES = { pemcert_filepath: "node.pem", pemkey_filepath: "node.key", pemtrustedcas_filepath: "ca.pem" };

/** JSON is valid YAML. */
const securityFile = (name: string, content: object = {}) => ({
  [`opensearch-security/${name}.yml`]: JSON.stringify({
    _meta: { type: name.replace("_", ""), config_version: 2 },
    ...content,
  }),
});

const OPENSEARCH: SecuredSpec = {
  distribution: {
    product: "opensearch",
    version: "2.19.1",
    additions: [
      { folder: "plugins/opensearch-security", artifacts: ["org.opensearch.plugin:opensearch-security:2.19.1.0:zip"] },
      {
        folder: "modules/lang-mustache",
        artifacts: [
          "org.opensearch.plugin:lang-mustache-client:2.19.1",
          "com.github.spullara.mustache.java:compiler:0.9.14",
        ],
        descriptor: { classname: "org.opensearch.script.mustache.MustachePlugin" },
        policy: `grant {
          permission java.lang.RuntimePermission "accessDeclaredMembers";
          permission java.lang.reflect.ReflectPermission "suppressAccessChecks";
        };`,
      },
    ],
  },
  // It needs the security manager, which Java 24 lacks.
  java: { min: 17, max: 23 },
  prefix: "OPENSEARCH",
  settings: {
    "plugins.security": {
      "ssl.transport": { ...PEM_FILES, enforce_hostname_verification: false },
      "ssl.http": { ...PEM_FILES, enabled: true },
      nodes_dn: ["CN=node"],
      allow_default_init_securityindex: true,
      "restapi.roles_enabled": ["all_access"],
    },
  },
  files: {
    ...securityFile("internal_users", { [ADMIN.username]: { hash: ADMIN_BCRYPT, backend_roles: ["admin"] } }),
    ...securityFile("roles_mapping", { all_access: { backend_roles: ["admin"] } }),
    ...securityFile("roles"),
    ...securityFile("action_groups"),
    ...securityFile("tenants"),
    ...securityFile("nodes_dn"),
    ...securityFile("whitelist", { config: { enabled: false } }),
    ...securityFile("config", {
      config: {
        dynamic: {
          authc: {
            jwt: {
              http_enabled: true,
              order: 0,
              http_authenticator: {
                type: "jwt",
                challenge: false,
                config: { signing_key: btoa(JWT_KEY), roles_key: "roles" },
              },
              authentication_backend: { type: "noop" },
            },
            basic: {
              http_enabled: true,
              order: 1,
              http_authenticator: { type: "basic", challenge: true },
              authentication_backend: { type: "intern" },
            },
          },
          auth_failure_listeners: {
            lock_out: {
              type: "username",
              authentication_backend: "intern",
              allowed_tries: LOCK_OUT_AFTER,
              time_window_seconds: 3600,
              block_expiry_seconds: 600,
            },
          },
        },
      },
    }),
  },
};

export const SECURED: Record<SecuredId, SecuredSpec> = {
  "elasticsearch-8.19": ELASTICSEARCH,
  "opensearch-2.19": OPENSEARCH,
};
