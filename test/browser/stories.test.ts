import { expect, test } from "vitest";
import { follow, openPage, picture, region, shows, startDev } from "./console.fixture.ts";

const STORY = {
  name: "story.yaml",
  content: `
apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: { name: captions }
spec:
  pattern: realtime
  transports:
    - name: main
      transportRef: main
      streaming: { backpressure: { buffer: { maxMessages: 5, dropPolicy: drop_newest } } }
  steps:
    - { name: mic, ref: { name: mic }, transport: main }
    - { name: transcribe, ref: { name: stt }, needs: [mic], transport: main }
`,
};

test("a silent run says whom it waits for and where its packets went, in either theme", async () => {
  const { link, weir } = await startDev();
  await weir.apply(STORY);
  await weir.runStory("captions", { name: "silent" });
  const page = await openPage(link);
  await follow(page, "silent");
  await region(page, "Topology").getByRole("link", { name: /^mic/ }).press("Enter");
  await shows(region(page, "Packets of mic"), "Listening");

  await weir.engram({ run: "silent", step: "mic" }, async (_, output) => {
    for (let n = 0; n < 8; n++) await output.send({ payload: { text: "<img src=x onerror=alert(1)>" } });
    await shows(region(page, "Topology"), /[1-9][\d.]*\/s · /);
    await shows(region(page, "Topology"), /5 buffered3 dropped\(buffer full\)/);
    await shows(region(page, "Topology"), "waits for transcribe");
    await shows(region(page, "Diagnosis"), "transcribe");
    await shows(region(page, "Packets of mic"), "<img src=x onerror=alert(1)>");
    expect(await page.locator("main img").count()).toBe(0);
    await picture(page, "silent-light");

    const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
    const light = await background();
    await page.emulateMedia({ colorScheme: "dark" });
    expect(await background()).not.toBe(light);
    await picture(page, "silent-dark");
    await page.getByLabel("Theme").selectOption("light");
    expect(await background()).toBe(light);
  });
});

test("a list updates by itself, is paged, and is searched from the keyboard", async () => {
  const { link, weir } = await startDev();
  const page = await openPage(link);
  await shows(region(page, "Runs"), "No Story has run yet");
  await weir.apply(STORY);
  for (let n = 1; n <= 27; n++) await weir.runStory("captions", { name: `run-${n}` });
  const names = () => region(page, "Runs").getByRole("link").allTextContents();
  await expect.poll(names).toContain("run-27");
  expect(await names()).toHaveLength(25);

  await page.getByRole("button", { name: "Next" }).click();
  await expect.poll(names).toEqual(["run-2", "run-1"]);
  await picture(page, "story-runs");
  await page.keyboard.type("/run-13");
  await expect.poll(names).toEqual(["run-13"]);
  await page.keyboard.type("x");
  await shows(region(page, "Runs"), "Nothing matches “run-13x”");
});
