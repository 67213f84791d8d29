/** The engines that every test runs on. */
export const ENGINE_IDS = [
  "elasticsearch-8.19",
  "elasticsearch-7.17",
  "elasticsearch-7.6",
  "opensearch-2.19",
  "opensearch-3",
] as const;

export type EngineId = (typeof ENGINE_IDS)[number] | "elasticsearch-9";

/** Maven coordinates: `group:artifact:version`, and `:zip` for what is no jar. */
export type Artifact = `${string}:${string}:${string}`;

export interface JavaRange {
  min: number;
  max?: number;
}

export interface EngineSpec {
  product: "elasticsearch" | "opensearch";
  java: JavaRange;
  artifacts: Artifact[];
  /** Where the modules are published only in a zip, which is then the one artifact: its folders to take jars from. */
  unzipped?: string[];
  /** Only one package of this jar goes on the class path, since its service files name modules that are absent. */
  excerpt?: { artifact: Artifact; packagePath: string };
  /** Folders under `java/`. */
  sources: string[];
  plugins: string[];
}

function artifacts(product: EngineSpec["product"], version: string, modules: string[]): Artifact[] {
  return [
    `org.${product}:${product}:${version}`,
    ...modules.map((module): Artifact => `org.${product}.plugin:${module}:${version}`),
  ];
}

function tierFieldMapper(version: string): EngineSpec["excerpt"] {
  return {
    artifact: `org.elasticsearch.plugin:x-pack-core:${version}`,
    packagePath: "org/elasticsearch/xpack/cluster/routing/allocation/mapper",
  };
}

function elasticsearchSince8(version: string, java: JavaRange): EngineSpec {
  return {
    product: "elasticsearch",
    java,
    artifacts: artifacts("elasticsearch", version, ["transport-netty4"]),
    excerpt: tierFieldMapper(version),
    sources: ["common", "elasticsearch-8", "root-endpoint", "frozen-tier"],
    plugins: [
      "org.elasticsearch.transport.netty4.Netty4Plugin",
      "bucketguard.FrozenTierPlugin",
      "bucketguard.RootEndpointPlugin",
    ],
  };
}

const COMMON_MODULES = ["transport-netty4-client", "lang-mustache-client", "reindex-client"];

export const ENGINES: Record<EngineId, EngineSpec> = {
  "elasticsearch-9": {
    ...elasticsearchSince8("9.1.4", { min: 21 }),
    artifacts: ["org.elasticsearch.distribution.integ-test-zip:elasticsearch:9.1.4:zip"],
    unzipped: ["lib", "modules/transport-netty4"],
  },
  "elasticsearch-8.19": elasticsearchSince8("8.19.4", { min: 17 }),
  "elasticsearch-7.17": {
    product: "elasticsearch",
    java: { min: 17 },
    artifacts: artifacts("elasticsearch", "7.17.29", COMMON_MODULES),
    excerpt: tierFieldMapper("7.17.29"),
    sources: ["common", "elasticsearch-7", "frozen-tier"],
    plugins: [
      "org.elasticsearch.transport.Netty4Plugin",
      "org.elasticsearch.script.mustache.MustachePlugin",
      "org.elasticsearch.reindex.ReindexPlugin",
      "bucketguard.FrozenTierPlugin",
    ],
  },
  "elasticsearch-7.6": {
    product: "elasticsearch",
    java: { min: 17 },
    artifacts: [...artifacts("elasticsearch", "7.6.2", COMMON_MODULES), "org.apache.logging.log4j:log4j-core:2.11.1"],
    sources: ["common", "elasticsearch-7"],
    plugins: [
      "org.elasticsearch.transport.Netty4Plugin",
      "org.elasticsearch.script.mustache.MustachePlugin",
      "org.elasticsearch.index.reindex.ReindexPlugin",
    ],
  },
  "opensearch-2.19": {
    product: "opensearch",
    java: { min: 17 },
    artifacts: [
      ...artifacts("opensearch", "2.19.6", [...COMMON_MODULES, "lang-painless", "geo"]),
      "org.apache.logging.log4j:log4j-core:2.25.4",
    ],
    sources: ["common", "opensearch-2"],
    plugins: [
      "org.opensearch.transport.Netty4Plugin",
      "org.opensearch.script.mustache.MustachePlugin",
      "org.opensearch.index.reindex.ReindexPlugin",
      "org.opensearch.painless.PainlessPlugin",
      "org.opensearch.geo.GeoModulePlugin",
    ],
  },
  "opensearch-3": {
    product: "opensearch",
    java: { min: 21 },
    artifacts: [
      ...artifacts("opensearch", "3.9.0", [...COMMON_MODULES, "lang-painless"]),
      "org.apache.logging.log4j:log4j-core:2.25.5",
    ],
    sources: ["common", "opensearch-3"],
    plugins: [
      "org.opensearch.transport.Netty4ModulePlugin",
      "org.opensearch.script.mustache.MustacheModulePlugin",
      "org.opensearch.index.reindex.ReindexModulePlugin",
      "org.opensearch.painless.PainlessModulePlugin",
    ],
  },
};
