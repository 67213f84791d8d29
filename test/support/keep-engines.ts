import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { FLEET_FILE, startFleet } from "./fleet.ts";

const { fleet, stop } = await startFleet();
mkdirSync(dirname(FLEET_FILE), { recursive: true });
writeFileSync(FLEET_FILE, JSON.stringify(fleet));
console.table(fleet.urls);
if (fleet.secured) console.table(fleet.secured, ["url", "caFile"]);
console.log("Test runs use these engines until you press Ctrl-C.");

await new Promise((resolve) => process.once("SIGINT", resolve).once("SIGTERM", resolve));
rmSync(FLEET_FILE, { force: true });
await stop();
