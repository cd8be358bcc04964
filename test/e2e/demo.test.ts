import { readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openWorkplace, WEIR } from "#launcher";
import { BUNDLED_SUMMARY } from "./call.fixture.ts";
import { tones, wavOf } from "./wav.fixture.ts";

const HOOK_BODY = /^\{$.*^\}$/ms;

test("demo --once delivers the summary, exits 0, and leaves no process and no file", async () => {
  const place = await openWorkplace();
  const { code, stdout, stderr } = await place.weir("demo", "--once");
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(stdout.match(/Thanks for calling/g)).toHaveLength(1);
  expect(JSON.parse(HOOK_BODY.exec(stdout)[0]).results).toEqual({
    summary: { ...BUNDLED_SUMMARY, approvedBy: "demo" },
  });
  expect(await place.brokers()).toEqual([]);
  expect(await readdir(place.directory)).toEqual([]);
});

test("the live demo is approved by its printed line from another directory, and can run again on its data", async () => {
  const place = await openWorkplace();
  const elsewhere = await openWorkplace();
  await writeFile(join(place.directory, "short.wav"), wavOf(tones(8000, [100, 200]), 8000));
  const data = ["--data", "Zoë's data"];

  const demo = place.start([...WEIR, "demo", "short.wav", ...data, "--port", "0", "--nats-port", "0"]);
  const [, line] = await demo.printed(/another terminal:\n\n(.+)\n/);
  expect(await elsewhere.start(["sh", "-c", line]).ended).toMatchObject({ code: 0, stderr: "" });
  const [body] = await demo.printed(HOOK_BODY);
  expect(JSON.parse(body).results.summary).toEqual({
    utterances: 1,
    talkTimeMs: 200,
    durationMs: 300,
    approvedBy: "me",
  });
  await demo.printed(/Ctrl-C stops it/);
  expect(await demo.kill("SIGINT")).toMatchObject({ code: 0, stderr: "" });
  expect(await place.brokers()).toEqual([]);

  expect(await place.weir("demo", "short.wav", "--once", ...data)).toMatchObject({ code: 0, stderr: "" });
});

test("demo --once exits 1 if it is stopped before the webhook arrives", async () => {
  const place = await openWorkplace();
  await writeFile(join(place.directory, "long.wav"), wavOf(new Float64Array(8000 * 300), 8000));
  const demo = place.start([...WEIR, "demo", "long.wav", "--once"]);
  await demo.printed(/Thanks for calling/);
  expect(await demo.kill("SIGINT")).toMatchObject({
    code: 1,
    stderr: "error: The demo was stopped before its webhook arrived.\n",
  });
  expect(await place.brokers()).toEqual([]);
  expect(await readdir(place.directory)).toEqual(["long.wav"]);
});

test("a file that is not a WAV is refused before anything starts", async () => {
  const place = await openWorkplace();
  await writeFile(join(place.directory, "song.mp3"), "ID3\x04\0\0\0\0\0\0and then music");
  expect(await place.weir("demo", "song.mp3")).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/^error: song\.mp3 is not a WAV file\..*\n$/),
  });
  expect(await readdir(place.directory)).toEqual(["song.mp3"]);
});
