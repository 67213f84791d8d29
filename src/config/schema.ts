import { z } from "zod";
import { PRIORITIES } from "../search/policy.ts";
import * as value from "./values.ts";

type Defaulted = Record<string, z.ZodPrefault>;

/** A group of keys that may be left out as a whole. */
const section = <Shape extends z.ZodRawShape>(description: string, shape: Shape) => {
  const object = z.strictObject(shape);
  return object.prefault({} as z.input<typeof object>).describe(description);
};

/** In a policy, a key that is left out comes from `defaults`. */
const override = <Key extends z.ZodPrefault>(key: Key) =>
  z.optional(key.unwrap() as ReturnType<Key["unwrap"]>).describe(key.description ?? "");

function overrideEach<Shape extends Defaulted>(group: z.ZodPrefault<z.ZodObject<Shape, z.core.$strict>>) {
  const keys = Object.entries(group.unwrap().shape).map(([name, key]) => [name, override(key)]);
  const shape = Object.fromEntries(keys) as { [Name in keyof Shape]: ReturnType<typeof override<Shape[Name]>> };
  return z
    .strictObject(shape)
    .optional()
    .describe(group.description ?? "");
}

const listen = section("Where clients connect.", {
  host: value.text.prefault("127.0.0.1").describe("The address to listen on."),
  port: value.port.prefault(9280).describe("The port to listen on; 0 takes a free one."),
  tls: z
    .strictObject({
      cert: value.text.describe("A PEM file with the certificate and its chain."),
      key: value.text.describe("A PEM file with the private key."),
    })
    .optional()
    .describe("Serve HTTPS."),
});

const admin = section("Where health checks and operators connect.", {
  host: value.text.prefault("127.0.0.1").describe("The address to listen on."),
  port: value.port.prefault(9281).describe("The port to listen on; 0 takes a free one."),
  token: value.text.optional().describe("The bearer token for the admin page and its API."),
});

const shutdown = section("What happens on SIGTERM.", {
  grace: value.waitOrZero
    .prefault("5s")
    .describe("How long the guard keeps serving while unready, so that a balancer can take it out."),
});

const auth = z
  .strictObject({
    apiKey: value.text.optional().describe("An API key, in its encoded form."),
    username: value.text.optional().describe("The user for Basic authentication."),
    password: value.text.optional().describe("That user's password."),
  })
  .refine(
    ({ apiKey, username, password }) => (apiKey ? !username && !password : username && password),
    "needs either apiKey, or username and password",
  );

const tierMembers = z
  .strictObject({
    indices: value.list(value.indexPattern).prefault([]).describe("Names or patterns of the indices in the tier."),
    settings: z
      .record(z.string(), z.union([z.string(), z.number(), z.boolean()], "must be one value").transform(String))
      .prefault({})
      .describe("Index settings, by their flat names, that put an index in the tier."),
  })
  .refine(({ indices, settings }) => indices.length + Object.keys(settings).length > 0, "needs indices or settings");

const upstream = section("The cluster.", {
  urls: value.filledList(value.upstreamUrl).prefault(["http://localhost:9200"]).describe("The nodes of one cluster."),
  ca: value.text.optional().describe("A PEM file with the authorities that sign the nodes' certificates."),
  engine: value.engine.prefault("auto").describe("auto asks the cluster; or as in elasticsearch@8.19."),
  auth: auth.optional().describe("Reads the version, limits and index settings. Never lent to a caller."),
  tiers: z
    .partialRecord(value.tier, tierMembers)
    .prefault({})
    .describe("Which indices are in each tier, for an engine that has no _tier field."),
});

const mode = z
  .enum(["enforce", "observe", "off"])
  .prefault("enforce")
  .describe("observe reports what enforce would do and changes nothing; off does not inspect.");

const buckets = section("The bucket budget of one search.", {
  max: value.countOrAuto.prefault("auto").describe("Buckets in all. auto is the cluster's search.max_buckets."),
  maxPerShard: value.countOrAuto
    .prefault("auto")
    .describe("Buckets that one shard builds. auto is max on engines that count on each shard, else 10 times max."),
  onExcess: z
    .enum(["auto", "cap", "reject", "split"])
    .prefault("auto")
    .describe(
      "What happens to a search whose answer is over the budget. auto caps for programs, and splits for dashboards and alerts.",
    ),
  splitUpTo: value.countOrAuto
    .prefault("auto")
    .describe("The largest answer that is joined from pieces. auto is 10 times max; 1 splits nothing."),
  widenIntervals: value.flagOrAuto
    .prefault("auto")
    .describe("Whether a cap may widen a histogram's interval. auto allows it, but not for Kibana or Grafana."),
  shrinkPages: value.flag
    .prefault(false)
    .describe("Whether a cap may shrink a composite page. Safe only for callers that follow after_key."),
});

const sizes = section("Ceilings on each aggregation, whatever the budget.", {
  maxSize: value.count.nullable().prefault(null).describe("The largest size."),
  maxShardSize: value.count.nullable().prefault(null).describe("The largest shard_size. Never applied below size."),
  fitToData: value.flag.prefault(false).describe("Lower an oversized size to 1.5 times the distinct values, plus 10."),
});

const memory = section("The memory budget of one search.", {
  max: value.bytesOrAuto
    .prefault("auto")
    .describe(
      "Sketches on one shard. auto is the request circuit breaker, else 2gb. A larger value also raises the bound on a node's heap.",
    ),
});

const tiers = section("Data tiers that searches are kept off.", {
  exclude: value.list(value.tier).prefault([]).describe("The tiers to exclude."),
  when: z
    .enum(["always", "unbounded"])
    .prefault("always")
    .describe("unbounded excludes them only from searches with no lower time bound."),
});

const lookback = z
  .strictObject({
    field: value.text.prefault("@timestamp").describe("The time field."),
    max: value.duration.describe("How far back the search may read."),
  })
  .nullable()
  .prefault(null)
  .describe("A time range for searches that have no lower bound.");

const range = z
  .strictObject({
    field: value.text.prefault("@timestamp").describe("The time field."),
    max: value.duration.describe("The longest range."),
  })
  .nullable()
  .prefault(null)
  .describe("Rejects a search that reads a longer time range, or has no lower bound.");

const hits = z
  .strictObject({
    max: value.count.describe("Hits in all: from + size, inner hits, and top_hits in every bucket of every shard."),
  })
  .nullable()
  .prefault(null)
  .describe("Rejects a search that asks for more hits.");

const time = z
  .strictObject({ max: value.wait.describe("How long it may run, not counting a wait for its turn.") })
  .nullable()
  .prefault(null)
  .describe("Cancels a search that runs for longer.");

const measure = section("Asking the cluster about the data, where the search alone does not decide.", {
  enabled: value.flag.prefault(true).describe("Whether to measure."),
  timeout: value.wait.prefault("5s").describe("How long measuring one search may take."),
  ttl: value.duration.prefault("60s").describe("How long a measurement is reused."),
  onFailure: z
    .enum(["try", "bound", "pass"])
    .prefault("try")
    .describe(
      "When measuring fails: let the engine prove it over budget, judge by the static bound, or only forward it.",
    ),
});

const onUnreadable = z
  .enum(["reject", "pass"])
  .prefault("reject")
  .describe("What happens to a search whose body cannot be read.");

const defaults = section("The rules for every search that no policy overrides.", {
  mode,
  buckets,
  sizes,
  memory,
  tiers,
  lookback,
  range,
  hits,
  time,
  measure,
  onUnreadable,
});

const users = value.filledList(value.text).describe("User names or API key ids; * is a wildcard.");

const nameOf = (what: string) =>
  value.text
    .regex(/^[\w.-]+$/, "may hold only letters, digits, _, . and -")
    .refine((name) => name !== "default", "is taken: default is the name of the defaults")
    .describe(`Names the ${what} in errors and logs.`);

const namedList = <Item extends z.ZodType<{ name: string }>>(item: Item, what: string) =>
  value
    .list(item)
    .superRefine((all, context) => {
      for (const [at, { name }] of all.entries()) {
        if (all.findIndex((other) => other.name === name) === at) continue;
        context.addIssue({ code: "custom", path: [at, "name"], message: `is the name of an earlier ${what}` });
      }
    })
    .prefault([]);

const match = z.strictObject({
  index: value.filledList(value.indexPattern).optional().describe("Indices, aliases or data streams; * is a wildcard."),
  user: users.optional(),
  header: z.record(z.string(), value.text).optional().describe("Request headers and their values; * is a wildcard."),
});

const policy = z.strictObject({
  name: nameOf("policy"),
  match: match.optional().describe("The searches that it applies to. Every condition must hold."),
  mode: override(mode),
  buckets: overrideEach(buckets),
  sizes: overrideEach(sizes),
  memory: overrideEach(memory),
  tiers: overrideEach(tiers),
  lookback: override(lookback),
  range: override(range),
  hits: override(hits),
  time: override(time),
  measure: overrideEach(measure),
  onUnreadable: override(onUnreadable),
});

const policies = namedList(policy, "policy").describe(
  "For each index, the first policy that matches overrides the defaults.",
);

const block = value
  .list(
    z
      .strictObject({
        user: value.text
          .optional()
          .describe("A user's name, an API key's id, or the address of a caller without a name."),
        team: value.text.optional().describe("A team's name."),
        fingerprint: value.fingerprint.optional().describe("As the log or explain gives it, in quotes."),
        reason: value.text.describe("What the caller is told."),
        until: value.instant
          .optional()
          .describe("When the block ends: an ISO date or time, in UTC unless it has an offset."),
      })
      .refine(({ user, team, fingerprint }) => user ?? team ?? fingerprint, "needs a user, a team or a fingerprint"),
  )
  .prefault([])
  .describe("Searches that are rejected. Every condition of a block must hold.");

const admission = section("How searches take turns.", {
  heavy: z
    .union([z.enum(["auto", "off"]), value.count], "must be auto, off or a whole number from 1 to 2147483647")
    .prefault("auto")
    .describe(
      "auto starts one whenever the cluster has search threads free. A number is the most at once in each replica.",
    ),
  wait: value.wait
    .nullable()
    .prefault(null)
    .describe("How long one may wait before it gets a 429. null is as long as its caller does."),
});

const store = z
  .strictObject({ url: value.storeUrl.describe("A redis:// or rediss:// URL, which may hold a user and a password.") })
  .optional()
  .describe("The Valkey or Redis through which replicas act as one.");

const team = z.strictObject({
  name: nameOf("team"),
  match: z
    .strictObject({
      user: users.optional(),
      role: value.filledList(value.text).optional().describe("Roles, as the cluster gives them; * is a wildcard."),
    })
    .refine(({ user, role }) => user ?? role, "needs user or role")
    .describe("Who belongs to it. Every condition must hold."),
  weight: z
    .number({ error: "must be a number above 0" })
    .positive("must be a number above 0")
    .prefault(1)
    .describe("Its share of a full cluster, beside that of a user in no team, which is 1."),
  priority: z.enum(PRIORITIES).prefault("normal").describe("Searches of a higher priority start first."),
});

const teams = namedList(team, "team").describe("A user belongs to the first team that matches.");

export const configSchema = z.strictObject({
  listen,
  admin,
  shutdown,
  upstream,
  store,
  defaults,
  policies,
  teams,
  admission,
  block,
});

/** The file with its defaults filled in. Durations are in milliseconds, and sizes in bytes. */
export type Config = z.output<typeof configSchema>;
export type ConfigInput = z.input<typeof configSchema>;
export type Rules = Config["defaults"];
export type Team = Config["teams"][number];
export type PolicyConfig = Config["policies"][number];

/** Of the file as it is written. */
export const configJsonSchema = () => z.toJSONSchema(configSchema, { io: "input" });
