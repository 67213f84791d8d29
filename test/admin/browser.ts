import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, type BrowserContextOptions, chromium } from "playwright-core";
import { expect, onTestFinished, vi } from "vitest";

export const NO_CHROMIUM = "Put chromium on the PATH to test the admin page.";

export const chromiumPath = (process.env.PATH ?? "")
  .split(delimiter)
  .flatMap((folder) => [join(folder, "chromium"), join(folder, "chromium-browser")])
  .find(existsSync);

export function launchChromium(): Promise<Browser> {
  if (!chromiumPath) throw new Error(NO_CHROMIUM);
  return chromium.launch({ executablePath: chromiumPath, args: ["--disable-gpu", "--disable-quic"] });
}

/** `faults` gathers the page's errors, its breaches of the content policy, and its requests to anywhere else. */
export async function openPage(browser: Browser, url: string, options: BrowserContextOptions = {}) {
  const page = await browser.newPage(options);
  onTestFinished(() => page.close());
  page.setDefaultTimeout(15_000);
  const faults: string[] = [];
  page.on("pageerror", ({ message }) => faults.push(message));
  page.on("request", (request) => request.url().includes(`${new URL(url).origin}/`) || faults.push(request.url()));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  await page.goto(url);

  async function texts(selector: string): Promise<string[]> {
    await page.locator(selector).first().waitFor();
    return (await page.locator(selector).allInnerTexts()).map((text) => text.replace(/\s+/g, " ").trim());
  }
  /** This waits until the first match has the text. */
  const shows = (selector: string, text: string | RegExp): Promise<void> =>
    vi.waitFor(async () => expect((await texts(selector))[0]).toMatch(text), 15_000);
  const press = (name: string): Promise<void> => page.getByRole("button", { name, exact: true }).first().click();
  const goTo = (name: string): Promise<void> => page.getByRole("navigation").getByRole("link", { name }).click();
  return { page, faults, texts, shows, press, goTo };
}

export const card = (title: string): string => `section[aria-label="${title}"]`;
