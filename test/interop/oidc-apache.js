// A user of a page behind mod_auth_openidc. apache_test.go starts Apache and the issuer.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { eventually, withChromium } from "../browser/chromium.js";

const { ISSUER = "", SITE = "", BINARY = "", PASSWORD = "" } = process.env;
const secretPage = `${SITE}/private/page`;

await withChromium(async (context) => {
  const page = await context.newPage();
  const heading = () => page.getByRole("heading").textContent();

  async function signIn() {
    await page.goto(secretPage);
    assert.deepEqual([new URL(page.url()).origin, await heading()], [ISSUER, "Sign in"]);
    await page.getByLabel("Username").fill("ada");
    await page.getByLabel("Password").fill(PASSWORD);
    await page.getByRole("button", { name: "Sign in" }).click();
    await page.waitForURL(secretPage);
    assert.equal(await heading(), "Members only");

    // Apache now goes by its own session, so only a logout that reaches Apache can close the page.
    const again = await page.goto(secretPage);
    assert.equal(again?.request().redirectedFrom(), null);
    assert.equal(await again.headerValue("X-User"), "ada ada@example.org");
  }

  await signIn();
  await page.goto(`${SITE}/private/callback?${new URLSearchParams({ logout: `${SITE}/goodbye` })}`);
  assert.equal(await heading(), "Goodbye");

  await signIn(); // it asks for the password, so the issuer's sign-in has ended too
  execFileSync(BINARY, ["users", "logout", "ada"]);
  await eventually("back-channel logout has ended Apache's session", async () => {
    await page.goto(secretPage);
    return (await heading()) === "Sign in";
  });
});
