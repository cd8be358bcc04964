import { expect, onTestFinished, test } from "vitest";
import { openWorkplace, WEIR } from "#launcher";
import { follow, openPage, picture, region, shows } from "./console.fixture.ts";

test("the demo's link shows the call, and approving it in the inbox delivers the webhook", async () => {
  const place = await openWorkplace();
  const demo = place.start([...WEIR, "demo", "--port", "0", "--nats-port", "0"]);
  onTestFinished(async () => void (await demo.kill("SIGINT")));
  const [, link, run] = await demo.printed(/console +(http:\S+\/(call-\w+)\?token=\S+)\n/);
  const page = await openPage(link);

  const topology = region(page, "Topology");
  await shows(topology, "storyrun.ready");
  expect(page.url()).not.toContain("token");
  await topology.getByRole("link", { name: /^vad/ }).click();
  // The call lasts seven seconds, which a slow machine may spend starting the browser.
  await shows(region(page, "Packets of vad"), /\d B|The run has ended/);
  await shows(topology, /[1-9]\d+ packets/);
  await picture(page, "story-run");

  await follow(page, "Inbox");
  const entry = page.getByRole("article", { name: `summary of ${run}` });
  await shows(entry, /waiting for approval.*"utterances":5/);
  await entry.getByLabel("Payload").fill("{by: Ada}");
  await entry.getByRole("button", { name: "Send signal" }).click();
  await shows(entry.getByRole("alert"), "not JSON");
  await picture(page, "inbox");
  await entry.getByLabel("Payload").fill('{"by": "Ada"}');
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await demo.printed(/"approvedBy": "Ada"/);
  await shows(page.getByRole("main"), "Nothing waits for you");

  await follow(page, "Stream runs");
  await shows(region(page, "Runs"), "summary: terminated");
  await picture(page, "stream-runs");
  await follow(page, run);
  await shows(region(page, "Steps"), '"approvedBy":"Ada"');
  await shows(region(page, "Signals"), /call\.utterance.*call\.ended.*human\.approved/);
  await shows(region(page, "Lifecycle hooks"), /post-summary.*succeeded/);
  await picture(page, "stream-run");
});
