export type { ConfigInput as BucketguardConfig } from "./config/schema.ts";
export type { Report } from "./explain/report.ts";
export { type ExplainOptions, explain } from "./library/explain.ts";
export { type BucketguardOptions, bucketguard as default } from "./library/plugin.ts";
