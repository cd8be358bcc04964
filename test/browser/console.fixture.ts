import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium, type Locator, type Page } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { Weir } from "weir";
import { openWorkplace, WEIR } from "#launcher";

const BROWSERS = ["chromium", "chromium-browser", "google-chrome"];

function findChromium() {
  const directories = (process.env.PATH ?? "").split(delimiter);
  const found = BROWSERS.flatMap((name) => directories.map((each) => join(each, name))).find(existsSync);
  if (!found) throw new Error(`The browser tests need one of ${BROWSERS.join(", ")} on PATH.`);
  return found;
}

/**
 * Opens a page. Its test fails on an uncaught error, a breach of the policy or a request to another origin.
 * `flags` are Chromium's, and `prepare` runs in the page before its own scripts.
 */
export async function openPage(link: string, flags: string[] = [], prepare?: () => void): Promise<Page> {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    // The browser's own background calls then find no host.
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      ...flags,
    ],
  });
  const faults = [];
  onTestFinished(async () => {
    await browser.close();
    expect(faults).toEqual([]);
  });
  const page = await browser.newPage({ viewport: { width: 1200, height: 760 }, locale: "en-GB" });
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => {
    if (/Content Security Policy|Trusted/.test(message.text())) faults.push(message.text());
  });
  page.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(link).origin) faults.push(request.url());
  });
  if (prepare) await page.addInitScript(prepare);
  await page.goto(link);
  return page;
}

/** `weir dev`, the link that it prints, and a client of it. */
export async function startDev() {
  const place = await openWorkplace();
  const dev = place.start([...WEIR, "dev", "--port", "0", "--nats-port", "0"]);
  const [, link, url, token] = await dev.printed(/Console +((http:\S+)\/#\/\?token=(\S+))\n/);
  const weir = new Weir({ url, token });
  const stop = async () => {
    await weir.close();
    await dev.kill("SIGINT");
  };
  onTestFinished(stop);
  return { place, link, url, token, weir, stop };
}

export const region = (page: Page, name: string) => page.getByRole("region", { name, exact: true });
export const follow = (page: Page, name: string) => page.getByRole("link", { name, exact: true }).click();
export const shows = (where: Locator, text: string | RegExp) =>
  expect.poll(() => where.textContent()).toMatch(text);

/** Saves a picture of the page when WEIR_SCREENSHOTS names a directory. */
export async function picture(page: Page, name: string) {
  const directory = process.env.WEIR_SCREENSHOTS;
  if (!directory) return;
  await expect.poll(() => page.getByText("Loading…").count()).toBe(0);
  await page.screenshot({ path: join(directory, `${name}.png`) });
  await page.screenshot({ path: join(directory, `${name}-full.png`), fullPage: true });
}
