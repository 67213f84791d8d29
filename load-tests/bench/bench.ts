import { writeFileSync } from "node:fs";
import { Command, Option } from "commander";
import type { EngineId } from "../../engines/index.ts";
import { type Server, spawnGuard, spawnNode } from "../guard-process.ts";
import { chartOf } from "./chart.ts";
import { compare, type Figures, GUARD, STOCK } from "./compare.ts";
import { floodsOnEngine, floodsOnModel } from "./floods.ts";
import { LARGE_ENGINES, large } from "./large.ts";
import { flood, neighbours } from "./neighbours.ts";
import { spawnNginx } from "./nginx.ts";
import { pieces } from "./pieces.ts";
import { recorded } from "./recorded.ts";
import { replicas } from "./replicas.ts";
import { rollingUpdate } from "./rolling.ts";
import { full, idle } from "./room.ts";
import { SCENARIOS } from "./scenarios.ts";
import { soak } from "./soak.ts";

const PARTS = [
  ...SCENARIOS.map(({ name }) => name),
  "idle",
  "recorded",
  "floods",
  "real-floods",
  "replicas",
  "full",
  "engine",
  "rolling",
  "flood",
  "pieces",
  "large",
];

const options = new Command("npm run bench --")
  .addOption(new Option("--only <parts...>", "the parts to run").choices(PARTS).default(PARTS))
  .addOption(
    new Option("--engine <ids...>", "the engines of the pieces and large parts")
      .choices(LARGE_ENGINES)
      .default(LARGE_ENGINES),
  )
  .option(
    "--matching <pattern>",
    "only the runs of floods, replicas and engine whose names match",
    (text) => new RegExp(text),
    /./,
  )
  .option("--rounds <count>", "turns for each proxy, or for each side of the large part", Number, 3)
  .option("--nodes <count>", "the nodes of the engine part", Number, 1)
  .option("--seconds <count>", "the length of a turn", Number, 2)
  .option("--chart <file>", "write the comparison as an SVG")
  .option("--soak <minutes>", "instead, hold the guard at full load on 1,000 connections", Number)
  .parse()
  .opts<{
    only: string[];
    engine: EngineId[];
    matching: RegExp;
    rounds: number;
    nodes: number;
    seconds: number;
    chart?: string;
    soak?: number;
  }>();

const stub = await spawnNode(["--import", "tsx", "load-tests/bench/stub.ts"]);
const guard = await spawnGuard(stub.url);

if (options.soak) {
  await soak(guard, options.soak);
} else {
  const proxies = new Map<string, Server>([[STOCK, await spawnNode(["load-tests/bench/stock-proxy.js", stub.url])]]);
  const nginx = await spawnNginx(stub.url);
  if (nginx) proxies.set("nginx", nginx);
  proxies.set(GUARD, guard);

  const figures: Figures[] = [];
  for (const scenario of SCENARIOS.filter(({ name }) => options.only.includes(name))) {
    console.error(`${scenario.name}: ${Buffer.byteLength(scenario.body(0))} bytes a request`);
    figures.push(...(await compare(stub, proxies, scenario, options)));
  }
  if (figures.length > 0) console.table(figures);
  if (options.chart) writeFileSync(options.chart, chartOf(figures));
  if (options.only.includes("idle")) await idle();
  if (options.only.includes("recorded")) await recorded(options.rounds);
  if (options.only.includes("floods")) await floodsOnModel(20, options.matching);
  if (options.only.includes("real-floods")) await floodsOnEngine(20, options.matching);
  if (options.only.includes("replicas")) await replicas(20, options.matching);
  if (options.only.includes("full")) await full(20);
  if (options.only.includes("engine")) await neighbours(20, options.nodes, options.matching);
  if (options.only.includes("rolling")) await rollingUpdate();
  if (options.only.includes("flood")) await flood(20);
  if (options.only.includes("pieces")) await pieces(options.engine, options.rounds);
  if (options.only.includes("large")) await large(options.engine, options.rounds);
}
// The servers end with this process.
process.exit();
