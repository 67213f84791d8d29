// tsc writes a declaration for every module. The package needs only those that its entry point reaches.
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";

const RELATIVE_IMPORT = /(?:from |import\()"(\.[^"]+)\.[jt]s"/g;

const reached = new Set([join("dist", "index.d.ts")]);
for (const file of reached) {
  for (const [, module] of readFileSync(file, "utf8").matchAll(RELATIVE_IMPORT)) {
    reached.add(join(dirname(file), `${module}.d.ts`));
  }
}

for (const name of readdirSync("dist", { recursive: true })) {
  const file = join("dist", name);
  if (file.endsWith(".d.ts") && !reached.has(file)) rmSync(file, { force: true });
}
