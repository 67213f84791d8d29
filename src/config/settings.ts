export type Environment = Readonly<Record<string, string | undefined>>;

interface Setting {
  /** The flag without its dashes. */
  flag: string;
  argument: string;
  path: readonly string[];
  help: string;
  read(text: string): unknown;
}

const asText = (text: string): string => text;
const asNumber = (text: string): number | string => (/^\d+$/.test(text) ? Number(text) : text);
const asList = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);

/** The keys that a flag or a variable can set. */
export const SETTINGS: readonly Setting[] = [
  {
    flag: "upstream",
    argument: "url",
    path: ["upstream", "urls"],
    help: "a node of the cluster; repeat it for several",
    read: asList,
  },
  { flag: "host", argument: "host", path: ["listen", "host"], help: "the address to listen on", read: asText },
  { flag: "port", argument: "port", path: ["listen", "port"], help: "the port for clients", read: asNumber },
  {
    flag: "admin-host",
    argument: "host",
    path: ["admin", "host"],
    help: "the address for health checks, metrics and the admin page",
    read: asText,
  },
  {
    flag: "admin-port",
    argument: "port",
    path: ["admin", "port"],
    help: "the port for health checks, metrics and the admin page",
    read: asNumber,
  },
  {
    flag: "max-buckets",
    argument: "count",
    path: ["defaults", "buckets", "max"],
    help: "the budget of one search; auto is the cluster's search.max_buckets",
    read: asNumber,
  },
  {
    flag: "on-excess",
    argument: "action",
    path: ["defaults", "buckets", "onExcess"],
    help: "auto, cap, reject or split: what becomes of a search that is over the budget",
    read: asText,
  },
  {
    flag: "exclude-tiers",
    argument: "tiers",
    path: ["defaults", "tiers", "exclude"],
    help: "keep searches off these tiers, as in data_cold,data_frozen",
    read: asList,
  },
  { flag: "mode", argument: "mode", path: ["defaults", "mode"], help: "enforce, observe or off", read: asText },
];

export const variableOf = (flag: string): string => `BUCKETGUARD_${flag.toUpperCase().replaceAll("-", "_")}`;

export interface Override {
  path: readonly string[];
  value: unknown;
  /** The flag or variable, as the user wrote it. */
  source: string;
}

/** By flag name, as in `admin-port`. */
export type Flags = Readonly<Record<string, string | undefined>>;

export function readOverrides(flags: Flags, env: Environment): Override[] {
  return SETTINGS.flatMap(({ flag, path, read }) => {
    const [given, variable] = [flags[flag], env[variableOf(flag)]];
    if (given !== undefined) return { path, value: read(given), source: `--${flag}` };
    // Kubernetes sets BUCKETGUARD_PORT=tcp://… in every pod beside a Service named bucketguard.
    const isSet = variable && !(flag.endsWith("port") && variable.startsWith("tcp://"));
    return isSet ? { path, value: read(variable), source: variableOf(flag) } : [];
  });
}
