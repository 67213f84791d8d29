import { parseAllDocuments } from "yaml";
import { run } from "../support/programs.ts";
import { tool } from "./tools.ts";

export const CHART = "deploy/helm/bucketguard";
export const EVERYTHING = ["--values", "test/deploy/everything.yaml"];

export const set = (...values) => values.flatMap((value) => ["--set", value]);

export async function render(context, values) {
  const text = await run(tool(context, "helm"), ["template", "guard", CHART, ...values]);
  return parseAllDocuments(text).map((document) => document.toJS());
}

export function manifestOf(manifests, kind) {
  const found = manifests.find((manifest) => manifest.kind === kind);
  if (!found) throw new Error(`The chart has no ${kind}.`);
  return found;
}

export const podOf = (manifests) => manifestOf(manifests, "Deployment").spec.template;
