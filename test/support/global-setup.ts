import type { TestProject } from "vitest/node";
import { type Fleet, findRunningFleet, startFleet } from "./fleet.ts";

declare module "vitest" {
  interface ProvidedContext {
    fleet: Fleet;
  }
}

export default async function setup(project: TestProject) {
  const running = await findRunningFleet();
  const { fleet, stop } = running ? { fleet: running, stop: undefined } : await startFleet();
  project.provide("fleet", fleet);
  return stop;
}
