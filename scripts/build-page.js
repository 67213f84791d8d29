// Bundles src/admin/page into one document, so that the admin port serves no assets.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const SOURCE = "src/admin/page";
const TARGET = "dist/admin/page.html";
const BUNDLED_LICENSES = {
  diff: "LICENSE",
  "fastest-levenshtein": "LICENSE.md",
  "jsonc-parser": "LICENSE.md",
  preact: "LICENSE",
  uplot: "LICENSE",
};

const read = (path) => readFileSync(path, "utf8").replaceAll("\r\n", "\n");

const bundle = (file) =>
  buildSync({ entryPoints: [`${SOURCE}/${file}`], bundle: true, minify: true, format: "esm", write: false })
    .outputFiles[0].text;

const notices = Object.entries(BUNDLED_LICENSES)
  .map(([name, file]) => `/* ${name}\n\n${read(`node_modules/${name}/${file}`)}*/\n`)
  .join("");

const html = read(`${SOURCE}/index.html`)
  .replace('<link rel="stylesheet" href="page.css">', () => `<style>${bundle("page.css")}</style>`)
  .replace('<script type="module" src="main.tsx">', () => `<script type="module">${bundle("main.tsx")}${notices}`);

mkdirSync("dist/admin", { recursive: true });
// A running guard reads the file for each visit, and must not see half of it.
writeFileSync(`${TARGET}.${process.pid}`, html);
renameSync(`${TARGET}.${process.pid}`, TARGET);
