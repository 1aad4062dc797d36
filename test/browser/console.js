// An operator's visit to the console, with JavaScript off. console_test.go checks what it has done.
import assert from "node:assert/strict";
import { screenshot, withChromium } from "./chromium.js";

const { ISSUER, PASSWORD } = process.env;
const fetchKeys = (agent) => fetch(`${ISSUER}/.well-known/jwks.json`, { headers: { "User-Agent": agent } }).then((r) => r.json());

await withChromium(
  async (context) => {
    const page = await context.newPage();
    const follow = (name) => page.getByRole("link", { name, exact: true }).first().click();
    const press = (name) => page.getByRole("button", { name, exact: true }).click();
    const see = (text) => page.getByText(text).first().waitFor();
    async function look(name) {
      await screenshot(page, `console-${name}`);
      await page.setViewportSize({ width: 360, height: 700 });
      await page.emulateMedia({ colorScheme: "dark" });
      assert.ok((await page.evaluate(() => document.documentElement.scrollWidth)) <= 360, `${name} overflows on a phone`);
      await screenshot(page, `console-${name}-phone`);
      await page.setViewportSize({ width: 1100, height: 600 });
      await page.emulateMedia({ colorScheme: "light" });
    }

    await fetchKeys("Envoy/1.31");
    await page.goto(`${ISSUER}/console`);
    await page.locator("#username").fill("ada");
    await page.locator("#password").fill(PASSWORD);
    await press("Sign in");
    await see("every verifier that was seen holds them");
    await look("safe");
    await press("Rotate now");
    await see("Not yet.");
    await fetchKeys("Java/21");
    await follow("Keys");
    await see("holds them");
    await see("lags");
    await look("keys");

    await follow("Users");
    await look("users");
    await follow("grace");
    await look("user");
    await page.getByRole("listitem").filter({ hasText: "Phone" }).getByRole("button").click();
    await see("The session has ended.");

    await follow("Keys");
    await follow("Revoke the retiring RS256 key");
    await see("cannot be undone");
    await look("revoke");
    await press("Revoke this key");
    await see("Revoked");

    for (const [name, text] of [["Clients", "Team Wiki"], ["Audit log", "session.revoked"], ["Jobs", "@every 7d"]]) {
      await follow(name);
      await see(text);
      await look(name.split(" ")[0].toLowerCase());
    }
  },
  { javaScriptEnabled: false, viewport: { width: 1100, height: 600 } },
);
