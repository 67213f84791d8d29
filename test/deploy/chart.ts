import { parse, parseAllDocuments } from "yaml";
import { run } from "../support/programs.ts";
import { tool } from "./tools.ts";

export const CHART = "deploy/helm/bucketguard";
export const EVERYTHING = ["--values", "test/deploy/everything.yaml"];

export const set = (...values) => values.flatMap((value) => ["--set", value]);

export async function render(context, values) {
  const text = await run(tool(context, "helm"), ["template", "guard", CHART, ...values]);
  return parseAllDocuments(text).map((document) => document.toJS());
}

export const ofValkey = (manifests) => manifests.filter(({ metadata }) => metadata.name.endsWith("-valkey"));

/** The guard's manifest wins where Valkey has one of the same kind. */
export function manifestOf(manifests, kind) {
  const ofKind = manifests.filter((manifest) => manifest.kind === kind);
  const found = ofKind.find(({ metadata }) => metadata.name === "guard-bucketguard") ?? ofKind[0];
  if (!found) throw new Error(`The chart has no ${kind}.`);
  return found;
}

export const podOf = (manifests) => manifestOf(manifests, "Deployment").spec.template;

export const configOf = (manifests) => parse(manifestOf(manifests, "ConfigMap").data["bucketguard.yaml"]);
