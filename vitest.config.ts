import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** `npm test` by hand takes a few minutes. `npx vitest run` and CI run everything. */
const isQuick = !process.env.CI && process.env.npm_lifecycle_event === "test";

/** These wait on processes or clocks, or simulate minutes of a cluster. */
const SLOW_LOCAL = [
  "test/admin/page.test.ts",
  "test/cli/{draining,reload,workers}.test.ts",
  "test/cluster/nodes/health.test.ts",
  "test/execution/*.test.ts",
  "test/fuzz/linear.test.ts",
  "test/store/replicas.test.ts",
  "test/proxy/{life,outcomes,panels,room}.test.ts",
];
const QUICK_ON_ENGINES = "{capping,clients,proxy,tiers}";

export default defineConfig({
  test: {
    // The default leaves a core free, which on two cores runs the files one by one. Most of them wait more than they work.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    projects: [
      {
        test: {
          name: "local",
          include: ["test/**/*.test.ts"],
          exclude: ["test/{engines,package,deploy}/**", ...(isQuick ? SLOW_LOCAL : [])],
          globalSetup: "test/support/build.ts",
          testTimeout: 30_000,
        },
      },
      {
        test: {
          name: "delivery",
          include: isQuick ? ["test/deploy/image.test.ts"] : ["test/{package,deploy}/**/*.test.ts"],
          // Its installs and builds would starve the tests that measure time.
          sequence: { groupOrder: 1 },
          testTimeout: 300_000,
          hookTimeout: 300_000,
        },
      },
      {
        test: {
          name: "engines",
          include: [`test/engines/${isQuick ? QUICK_ON_ENGINES : "*"}.test.ts`],
          globalSetup: ["test/support/build.ts", "test/support/global-setup.ts"],
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
});
