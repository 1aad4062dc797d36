// Drives the system's Chromium, for every test that needs a browser.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";

/** How long any one wait may take, in milliseconds. It is generous, for loaded machines. */
const patience = 60_000;

/** The program that CHROMIUM names, or else the one on the PATH. */
function executable() {
  const directories = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser"].flatMap((name) => directories.map((directory) => join(directory, name)));
  const path = process.env.CHROMIUM || candidates.find(existsSync);
  if (!path) throw new Error("install Chromium, or name it in CHROMIUM");
  return path;
}

/**
 * Runs work in a new browser with an empty profile, and closes it. The pages of the context are tabs that share cookies.
 * @template T
 * @param {(context: import("playwright-core").BrowserContext) => Promise<T>} work
 * @param {import("playwright-core").BrowserContextOptions} [options]
 */
export async function withChromium(work, options) {
  const browser = await chromium.launch({
    executablePath: executable(),
    chromiumSandbox: process.getuid?.() !== 0, // false adds --no-sandbox, without which Chromium refuses to run as root
    args: ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
      "--disable-component-update", "--disable-sync"],
  });
  try {
    const context = await browser.newContext({ viewport: { width: 1000, height: 700 }, ...options });
    context.setDefaultTimeout(patience);
    return await work(context);
  } finally {
    await browser.close();
  }
}

/**
 * Saves the page as NAME.png, if SCREENSHOTS names a directory.
 * @param {import("playwright-core").Page} page
 * @param {string} name
 */
export async function screenshot(page, name) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
}

/**
 * Waits for a condition.
 * @param {string} what
 * @param {() => unknown} done
 */
export async function eventually(what, done) {
  for (const deadline = Date.now() + patience; !(await done()); await sleep(20)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
  }
}
