import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";

/** The same file from `src/admin` and from `dist/admin`. `scripts/build-page.js` writes it. */
const FILE = new URL("../../dist/admin/page.html", import.meta.url);

/** One document, with a policy that lets nothing run but its own script and style. */
export async function readPage(): Promise<{ html: string; contentSecurityPolicy: string }> {
  const html = await readFile(FILE, "utf8");
  const directives = [
    "default-src 'none'",
    `script-src ${hashOf("script", html)}`,
    `style-src ${hashOf("style", html)}`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ];
  return { html, contentSecurityPolicy: directives.join("; ") };
}

function hashOf(tag: string, html: string): string {
  const content = new RegExp(`<${tag}[^>]*>(.*?)</${tag}>`, "s").exec(html)?.[1] ?? "";
  return `'sha256-${createHash("sha256").update(content).digest("base64")}'`;
}
