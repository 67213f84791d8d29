import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** These wait on processes, clocks or engines of their own, and would double the time of a run by hand. */
const SLOW = process.env.CI
  ? []
  : [
      "test/cli/{draining,workers}.test.ts",
      "test/cluster/nodes/health.test.ts",
      "test/fuzz/linear.test.ts",
      "test/engines/{accuracy,cluster}.test.ts",
    ];

export default defineConfig({
  test: {
    // The default leaves a core free, which on two cores runs the files one by one. Most of them wait more than they work.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    projects: [
      {
        test: {
          name: "local",
          include: ["test/**/*.test.ts"],
          exclude: ["test/{engines,package,deploy}/**", ...SLOW],
          globalSetup: "test/support/build.ts",
          testTimeout: 30_000,
        },
      },
      {
        test: {
          name: "delivery",
          include: process.env.CI ? ["test/{package,deploy}/**/*.test.ts"] : [],
          // Its installs and builds would starve the tests that measure time.
          sequence: { groupOrder: 1 },
          testTimeout: 300_000,
          hookTimeout: 300_000,
        },
      },
      {
        test: {
          name: "engines",
          include: ["test/engines/**/*.test.ts"],
          exclude: SLOW,
          globalSetup: ["test/support/build.ts", "test/support/global-setup.ts"],
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
});
