import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { WEIR } from "../launcher/process.ts";
import { bytesOf, DO_SOMETHING, GO_FORWARD, NUMBERS, resampled, tone, wavOf } from "./audio.ts";
import { LONG_SENTENCE } from "./model-server.ts";
import { startAgent, startSystem } from "./system.ts";

const PAUSE = new Int16Array(16_000);

/** A caller that talks at full speed, and keeps what it has heard since the last interrupt. */
async function dial(weir) {
  const run = await weir.runStory("voice-agent");
  const call = { run, heard: [], holding: undefined };
  const output = await new Promise((resolve, reject) => {
    call.ended = weir.engram({ run: run.name, step: "caller" }, async (input, output) => {
      resolve(output);
      for await (const message of input) {
        call.heard.push(message.audio.pcm);
        await call.holding?.(message);
        message.done();
      }
    });
    call.ended.catch(reject);
  });
  call.say = async (...recordings) => {
    const pcm = Buffer.concat(recordings.map(bytesOf));
    for (let at = 0; at < pcm.length; at += 640)
      await output.send({ audio: { pcm: pcm.subarray(at, at + 640), sampleRateHz: 16_000, channels: 1 } });
  };
  call.hangUp = async () => {
    await output.end();
    await call.ended;
    await expect.poll(() => run.state()).toMatchObject({ phase: "succeeded" });
  };
  return call;
}

const textsOf = (spoken) => spoken.map(({ text }) => text);
const audioOf = (spoken) => Buffer.concat(spoken.map(({ pcm }) => pcm));

test("call.ts calls with a WAV file that ends at its last word, saves the answer, and the run succeeds", async () => {
  const system = await startSystem();
  const { agent, models } = await startAgent(system);
  const [question, answer] = ["question.wav", "answer.wav"].map((name) => join(system.place.directory, name));
  // No pause follows the words, so only the hang-up can end the utterance.
  const words = resampled(GO_FORWARD.subarray(0, 16_000 * 2.25), 16_000, 44_100);
  writeFileSync(question, wavOf(words, 44_100).toBuffer());

  const caller = system.start("voice-agent/call.ts", {}, [question, answer]);
  const [, run] = await caller.printed(/Calling as (.*)\./);
  expect(await caller.ended).toMatchObject({ code: 0, stderr: "" });

  expect(textsOf(models.spoken)).toEqual(["You said go forward ten meters.", "Anything else?"]);
  const saved = readFileSync(answer);
  expect(saved.readUInt32LE(24)).toBe(24_000);
  expect(saved.subarray(44).equals(audioOf(models.spoken))).toBe(true);
  await expect.poll(() => system.weir.storyRun(run).state()).toMatchObject({ phase: "succeeded" });
  await expect
    .poll(() => system.weir.streamRun("refunds", run).state())
    .toMatchObject({ status: "completed" });
  expect(await agent.kill("SIGTERM")).toMatchObject({ code: 0, stderr: "" });
});

test("speech cuts the answer short and aborts the model's request, and a loud hum is not speech", async () => {
  const system = await startSystem();
  const { agent, models } = await startAgent(system);
  const call = await dial(system.weir);
  // The caller's loudspeaker stays at the first frame, so the rest of the answer is queued behind it.
  call.holding = async ({ signal }) => {
    call.holding = undefined;
    await expect.poll(() => signal.aborted).toBe(true);
  };
  await call.say(tone(100, 16_000, 1), PAUSE, DO_SOMETHING, PAUSE);
  await expect.poll(() => call.heard.length).toBe(1);
  expect(models.chats).toMatchObject([{ aborted: false }]);

  await call.say(GO_FORWARD, PAUSE);
  await expect.poll(() => models.chats[0].aborted).toBe(true);
  await call.hangUp();

  expect(models.transcripts).toEqual(["go somewhere and do something", "go forward ten meters"]);
  expect(textsOf(models.spoken)).toEqual([
    LONG_SENTENCE,
    "You said go forward ten meters.",
    "Anything else?",
  ]);
  expect(Buffer.concat(call.heard.slice(1)).equals(audioOf(models.spoken.slice(1)))).toBe(true);
  expect(models.chats[1].messages.slice(1).map(({ content }) => content)).toEqual(models.transcripts);
  expect((await agent.kill()).stderr).toBe("");
});

test("a refund waits for approval, outlives its worker, and the decision is spoken in the call", async () => {
  const system = await startSystem();
  const { agent, models } = await startAgent(system);
  const call = await dial(system.weir);
  const refunds = system.weir.streamRun("refunds", call.run.name);
  await call.say(NUMBERS, PAUSE);
  const [, command, json] = await agent.printed(/To refund 33 euros: npx weir (.*) '(.*)'/);
  await expect.poll(() => textsOf(models.spoken)).toEqual(["I have asked a supervisor."]);
  expect(models.chats[1].messages.at(-1)).toMatchObject({ role: "tool", tool_call_id: "chat-1-tool" });
  const buffered = async () => (await call.run.state()).steps.map((step) => step.buffered.messages);
  await expect.poll(buffered).toEqual([0, 0, 0, 0, 0, 0]);

  await system.weir.emit("refunds", "refund.decided", { id: 99, approved: true }, { runId: call.run.name });
  expect(await refunds.result()).toMatchObject({ stepReasons: { refund: "refund 1 needs approval" } });

  await agent.kill();
  system.start("voice-agent/main.ts", models.env);
  expect(await system.place.start([...WEIR, ...command.split(" "), json]).ended).toMatchObject({ code: 0 });
  await expect
    .poll(() => textsOf(models.spoken).slice(1))
    .toEqual(["I have news.", "The refund of 33 euros was approved."]);
  await call.hangUp();
  expect(Buffer.concat(call.heard).equals(audioOf(models.spoken))).toBe(true);
  await expect.poll(() => refunds.state()).toMatchObject({ status: "completed" });
});

test("a caller who goes on after a pause gets one answer to all of it, and can interrupt a decision too", async () => {
  const system = await startSystem();
  const { agent, models } = await startAgent(system);
  const call = await dial(system.weir);
  const resume = models.holdTranscripts();
  await call.say(GO_FORWARD, PAUSE, NUMBERS, PAUSE);
  // Two utterances and their cues.
  await expect.poll(async () => (await call.run.state()).steps[1].sent).toBe(4);
  resume();
  await agent.printed(/To refund 33 euros/);
  expect(models.chats[0].messages.slice(1).map(({ content }) => content)).toEqual([
    "go forward ten meters",
    expect.stringContaining("thirty three"),
  ]);

  await system.weir.emit("refunds", "refund.decided", { id: 1, approved: false }, { runId: call.run.name });
  await expect.poll(() => textsOf(models.spoken)).toContain("The refund of 33 euros was declined.");
  await call.say(GO_FORWARD);
  await expect.poll(() => models.chats[2].aborted).toBe(true);
  await call.hangUp();
});

test("a wrong key, a bad setting or a bad file is reported with its cause", async () => {
  const system = await startSystem();
  const { models } = await startAgent(system, { OPENAI_API_KEY: "wrong" });
  const [question, answer] = ["question.wav", "answer.wav"].map((name) => join(system.place.directory, name));
  writeFileSync(question, wavOf(GO_FORWARD, 16_000).toBuffer());
  const cases = [
    ["call.ts", {}, [question, answer], /401 Incorrect API key/],
    ["call.ts", {}, ["story.yaml", answer], /^story.yaml cannot be read as a WAV file/],
    ["call.ts", {}, [question], /^Usage: /],
    ["main.ts", { ...models.env, OPENAI_BASE_URL: undefined }, [], /^Set OPENAI_BASE_URL to .*\n$/],
    ["main.ts", { ...models.env, OPENAI_BASE_URL: "" }, [], /^Set OPENAI_BASE_URL to .*\n$/],
    ["main.ts", { ...models.env, OPENAI_BASE_URL: "127.0.0.1" }, [], /^OPENAI_BASE_URL must be an http/],
  ];
  for (const [program, env, args, cause] of cases) {
    const ended = await system.start(`voice-agent/${program}`, env, args).ended;
    expect(ended).toMatchObject({ code: 1, stderr: expect.stringMatching(cause) });
  }
});
