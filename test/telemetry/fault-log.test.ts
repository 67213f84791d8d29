import { pino } from "pino";
import { expect, test } from "vitest";
import { FaultLog } from "../../src/telemetry/fault-log.ts";

test("a fault that repeats is one line, whatever its message, and hides no other", () => {
  const messages: string[] = [];
  const faults = new FaultLog(pino({}, { write: (line) => messages.push(JSON.parse(line).err.message) }));
  for (const message of ["first", "second", "third"]) faults.report(new Error(message));
  faults.report(new Error("elsewhere"));
  expect(messages).toEqual(["first", "elsewhere"]);
});
