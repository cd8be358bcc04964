import { expect, test } from "vitest";
import { engram } from "weir";
import {
  amplitudeAt,
  bytesOf,
  DO_SOMETHING,
  fromMulaw,
  GO_FORWARD,
  resampled,
  samplesOf,
  toMulaw,
  tone,
} from "./audio.ts";
import { startAgent, startSystem } from "./system.ts";
import {
  AUTH_TOKEN,
  NUMBERS,
  newSid,
  openStream,
  PUBLIC_URL,
  postWebhook,
  sign,
  TwilioCall,
} from "./twilio-call.ts";

const SETTINGS = {
  PHONE_STORY: "line",
  TWILIO_AUTH_TOKEN: AUTH_TOKEN,
  PUBLIC_URL,
  HOST: "127.0.0.1",
  PORT: "0",
};
const STORY = `
apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: { name: line }
spec:
  pattern: realtime
  steps:
    - { name: caller, ref: { name: caller }, repliesFrom: [agent] }
    - { name: agent, ref: { name: agent }, needs: [caller] }
`;

async function startBridge(system, env) {
  const bridge = system.start("phone/main.ts", { ...SETTINGS, ...env });
  const [, port] = await bridge.printed(/Listening on port (\d+)/);
  return { bridge, port: Number(port) };
}

/** The bridge, in front of a Story whose agent the test plays. `answer()` dials, and waits for that agent. */
async function startLine() {
  const system = await startSystem();
  const { weir } = system;
  const agents = new Map();
  const agent = engram({
    name: "agent",
    async run(input, output, ctx) {
      const heard = [];
      const play = (hz, seconds) =>
        output.send({
          audio: { pcm: bytesOf(tone(hz, 24_000, seconds)), sampleRateHz: 24_000, channels: 1 },
        });
      const self = { ctx, output, heard, play };
      agents.set(ctx.run, self);
      for await (const message of input) {
        heard.push(message.audio);
        message.done();
      }
      await self.lastWords?.();
    },
  });
  await weir.apply({ name: "story.yaml", content: STORY });
  await weir.serve([agent]);
  const { bridge, port } = await startBridge(system);
  const answer = async () => {
    const call = await TwilioCall.dial(port);
    await expect.poll(() => agents.get(call.run)?.heard.length).toBeGreaterThan(0);
    const phase = async () => (await weir.storyRun(call.run).state()).phase;
    return { call, agent: agents.get(call.run), phase };
  };
  return { weir, bridge, answer };
}

test("audio crosses both ways, an interrupt clears what Twilio has queued, and the caller hangs up", async () => {
  const { bridge, answer } = await startLine();
  const { call, agent, phase } = await answer();
  expect(agent.ctx.inputs).toEqual({ from: NUMBERS.From, to: NUMBERS.To });

  call.send("dtmf", { track: "inbound_track", digit: "1" });
  call.say(toMulaw(tone(440, 8000, 0.5)));
  const heard = () => samplesOf(Buffer.concat(agent.heard.map(({ pcm }) => pcm)));
  await expect.poll(() => (amplitudeAt(440, heard(), 16_000) * heard().length) / 8000).toBeGreaterThan(7800);
  expect(agent.heard[0]).toMatchObject({ sampleRateHz: 16_000, channels: 1 });

  await agent.play(300, 20);
  await expect.poll(() => call.played.length).toBeGreaterThan(0);
  await agent.ctx.interrupt(["caller"]);
  await agent.play(1000, 0.5);
  const latest = () => fromMulaw(Uint8Array.from(call.played.slice(-3900)));
  await expect.poll(() => amplitudeAt(1000, latest(), 8000)).toBeGreaterThan(7800);
  expect(amplitudeAt(1000, latest(), 8000)).toBeLessThan(8200);
  expect(call.cleared).toHaveLength(1);
  expect(call.cleared[0]).toBeGreaterThan(0);

  // The bridge waits for calls, so it is still there for the hang-up.
  bridge.signal("SIGTERM");
  call.hangUp();
  await expect.poll(phase).toBe("succeeded");
  expect(await bridge.ended).toMatchObject({ code: 0, stderr: "" });
});

test("when the Story ends the call, its last words are played before the bridge hangs up", async () => {
  const { weir, bridge, answer } = await startLine();
  const [ending, finished, cancelled] = await Promise.all([answer(), answer(), answer()]);

  await ending.agent.play(440, 1);
  await ending.agent.output.end();
  finished.agent.lastWords = () => finished.agent.play(440, 1);
  await weir.storyRun(finished.call.run).finish();
  await weir.storyRun(cancelled.call.run).cancel();

  for (const { call, phase } of [ending, finished]) {
    expect(await call.closed).toBe(1000);
    // The resampler keeps the last few milliseconds until more audio comes.
    expect(call.played.length / 8000).toBeCloseTo(1, 2);
    expect(call.marksPlayed).toBe(1);
    await expect.poll(phase).toBe("succeeded");
  }
  expect(await cancelled.call.closed).toBe(1000);
  // The caller was still talking when its run ended, which the SDK reports.
  expect((await bridge.kill("SIGTERM")).stderr).toMatch(
    /^(Run "\w+" ended \(\w+\) before step "caller" had its last .*\n)*$/,
  );
});

test("a dropped connection, a bad message or audio that a phone cannot play ends only that call", async () => {
  const { bridge, answer } = await startLine();
  const [dropped, garbled, stereo, sound] = await Promise.all([answer(), answer(), answer(), answer()]);

  dropped.call.socket.terminate();
  garbled.call.socket.send("hello");
  await stereo.agent.output.send({ audio: { pcm: new Uint8Array(640), sampleRateHz: 8000, channels: 2 } });
  for (const { call, phase } of [dropped, garbled, stereo]) {
    await call.closed;
    await expect.poll(phase).toBe("succeeded");
  }
  await expect
    .poll(bridge.output)
    .toContain(`${garbled.call.run} failed: This is not a Media Streams message`);
  await expect.poll(bridge.output).toContain(`${stereo.call.run} failed: A phone plays one channel`);
  await sound.agent.play(440, 0.1);
  await expect.poll(() => sound.call.played.length).toBeGreaterThan(0);
});

test("the bridge takes only what Twilio signed, and says what is wrong with its settings", async () => {
  const system = await startSystem();
  const { bridge, port } = await startBridge(system, { PHONE_STORY: "no-such-story" });
  const signature = (...parts) => ({ "x-twilio-signature": sign(...parts) });
  const webhook = `${PUBLIC_URL}/voice`;
  const form = { CallSid: newSid("CA"), From: '"><Dial>é & co', To: NUMBERS.To };
  const stream = `wss://phone.example.com/stream/${form.CallSid}`;

  expect(await (await postWebhook(port, form)).text()).toBe(
    `<?xml version="1.0" encoding="UTF-8"?><Response><Connect><Stream url="${stream}">` +
      `<Parameter name="from" value="&quot;>&lt;Dial>é &amp; co"/><Parameter name="to" value="${NUMBERS.To}"/>` +
      "</Stream></Connect><Hangup/></Response>",
  );
  for (const headers of [
    {},
    signature(webhook, form, "other-token"),
    signature(webhook, { ...form, To: "1" }),
  ])
    expect((await postWebhook(port, form, headers)).status).toBe(403);
  expect((await postWebhook(port, { CallSid: "none" })).status).toBe(400);
  expect((await postWebhook(port, { ...form, From: "1".repeat(70_000) })).status).toBe(413);

  const otherCall = `wss://phone.example.com/stream/${newSid("CA")}`;
  for (const headers of [{}, signature(stream, {}, "other-token"), signature(otherCall)])
    await expect(openStream(port, stream, headers)).rejects.toThrow("403");
  await openStream(port, stream, signature(`${stream}/`));

  await (await TwilioCall.dial(port)).closed;
  await expect.poll(bridge.output).toMatch(/failed: .*no-such-story/);
  for (const [name, value] of [
    ["TWILIO_AUTH_TOKEN", ""],
    ["PUBLIC_URL", "phone.example.com"],
    ["PORT", "http"],
  ]) {
    const ended = await system.start("phone/main.ts", { ...SETTINGS, [name]: value }).ended;
    expect(ended).toMatchObject({ code: 1, stderr: expect.stringContaining(name) });
  }
});

test("a phone call to the voice agent is heard, answered, interrupted and answered again", async () => {
  const system = await startSystem();
  const [{ models }, { port }] = await Promise.all([
    startAgent(system),
    startBridge(system, { PHONE_STORY: "voice-agent" }),
  ]);
  const call = await TwilioCall.dial(port);
  const say = (recording) => call.say(toMulaw(resampled(recording, 16_000, 8000)));

  say(DO_SOMETHING);
  await expect.poll(() => call.played.length).toBeGreaterThan(0);
  say(GO_FORWARD);
  await expect.poll(() => call.cleared.at(-1)).toBeGreaterThan(0);
  const playedBefore = call.played.length;
  await expect.poll(() => models.spoken.at(-1).text).toBe("Anything else?");
  expect(models.chats).toMatchObject([{ aborted: true }, { aborted: false }]);
  expect(models.transcripts).toEqual([
    expect.stringContaining("something"),
    expect.stringContaining("forward"),
  ]);

  const seconds = models.spoken.slice(1).reduce((sum, { pcm }) => sum + pcm.length / 48_000, 0);
  await expect.poll(() => (call.played.length - playedBefore) / 8000).toBeCloseTo(seconds, 1);
  call.hangUp();
  await expect.poll(() => system.weir.storyRun(call.run).state()).toMatchObject({ phase: "succeeded" });
});
