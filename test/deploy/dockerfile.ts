import { cpSync, mkdirSync, readFileSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { run } from "../support/programs.ts";
import { TOOLS } from "./tools.ts";

export interface Image {
  /** Stands for `/`. Absolute paths in `env` and `command` have been moved under it. */
  root: string;
  cwd: string;
  env: Record<string, string>;
  command: string[];
  user?: string;
}

const linesOf = (file: string): string[] =>
  readFileSync(file, "utf8")
    .split("\n")
    .filter((line) => /^[^#]/.test(line));

/** Follows the Dockerfile without Docker: a stage is an empty folder, and its base is the cached Node 24. */
export async function buildImage(folder: string): Promise<Image> {
  const context = join(folder, "context");
  for (const line of linesOf(".dockerignore")) {
    if (line.startsWith("!")) cpSync(line.slice(1), join(context, line.slice(1)), { recursive: true });
  }

  let image: Image = { root: "", cwd: "", env: {}, command: [] };
  const inside = (path: string): string => (path.startsWith("/") ? join(image.root, path) : path);

  function copy(words: string[]): void {
    const stage = /^--from=(.+)/.exec(words[0] ?? "")?.[1];
    const target = words.at(-1) ?? "";
    for (const source of words.slice(stage ? 1 : 0, -1)) {
      const path = target.endsWith("/") ? join(target, basename(source)) : target;
      const to = join(path.startsWith("/") ? image.root : image.cwd, path);
      cpSync(join(stage ? join(folder, stage) : context, source), to, { recursive: true, verbatimSymlinks: true });
    }
  }

  for (const line of linesOf("Dockerfile")) {
    const [instruction, ...words] = line.split(" ");
    const rest = words.join(" ");
    switch (instruction) {
      case "FROM": {
        if (!rest.startsWith("node:24")) throw new Error(`Node 24 cannot stand in for ${rest}.`);
        const root = join(folder, words[2] ?? "final");
        image = { root, cwd: root, env: { PATH: TOOLS + delimiter + process.env.PATH }, command: [] };
        break;
      }
      case "WORKDIR":
        image.cwd = inside(rest);
        mkdirSync(image.cwd, { recursive: true });
        break;
      case "COPY":
        copy(words);
        break;
      case "RUN":
        await run("sh", ["-c", rest], image);
        break;
      case "ENV":
        for (const [name = "", ...value] of words.map((word) => word.split("=")))
          image.env[name] = inside(value.join("="));
        break;
      case "USER":
        image.user = rest;
        break;
      case "ENTRYPOINT":
      case "CMD":
        image.command.push(...JSON.parse(rest).map(inside));
        break;
      case "EXPOSE":
        break;
      default:
        throw new Error(`This test cannot follow ${instruction}.`);
    }
  }
  return image;
}
