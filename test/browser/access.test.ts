import { expect, test } from "vitest";
import { follow, openPage, picture, shows, startDev } from "./console.fixture.ts";

test("the token field refuses a bad token, and a good one lasts through a reload until signing out", async () => {
  const { url, token } = await startDev();
  const page = await openPage(url);
  const signIn = async (text) => {
    await page.getByLabel("Token").fill(text);
    await page.keyboard.press("Enter");
  };
  await signIn("nonsense");
  await shows(page.getByRole("alert"), "not valid for this server");
  await picture(page, "sign-in");
  await signIn(token);
  await shows(page.getByRole("main"), "No Story has run yet");
  await page.reload();
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.reload();
  await page.getByLabel("Token").waitFor();
});

test("a missing run, a narrow token and a stopped gateway are each explained", async () => {
  const { url, link, place, stop } = await startDev();
  const page = await openPage(link);
  await page.goto(`${url}/#/stories/default/absent`);
  await shows(page.getByRole("alert"), "The name may be wrong");

  const { stdout } = await place.weir("token", "create", "--namespace", "default");
  await page.goto(`${url}/#/agents?token=${stdout.trim()}`);
  await shows(page.getByRole("alert"), "a token of wider scope");
  expect(page.url()).toBe(`${url}/#/agents`);

  await follow(page, "Story runs");
  await shows(page.getByRole("main"), "No Story has run yet");
  await stop();
  await shows(page.getByRole("alert"), /The gateway does not answer.*last state/);
  await picture(page, "gateway-down");
});

test("the page's policy allows only its own files, and no markup from a string", async () => {
  const { url, link } = await startDev();
  const policy = (await fetch(url)).headers.get("content-security-policy");
  expect(policy).toMatch(/default-src 'none'; script-src 'self'; style-src 'self'/);
  expect(policy).not.toMatch(/unsafe|\*/);
  expect((await fetch(`${url}/console/absent.js`)).status).toBe(404);

  const page = await openPage(link);
  // This breach is meant.
  await page.removeAllListeners("console");
  await expect(page.evaluate('document.body.innerHTML = "<b>markup</b>"')).rejects.toThrow("TrustedHTML");
});
