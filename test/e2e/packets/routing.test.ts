import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { ANY, replay, streams, subjects } from "@weir/broker";
import { ENVELOPE_MIME_TYPE, encodePacket } from "@weir/packet";
import { afterAll, beforeAll, expect, test } from "vitest";
import { numbered, numbersOf, range, rawStep, StoryRig } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const atLeastOnce = { delivery: { semantics: "at_least_once" } };

async function signalsOf(stream, run, read = JSON.parse) {
  const filter = subjects.signalLog(stream, run, ANY);
  const found = [];
  for await (const { subject, data } of replay(
    rig.hub.broker,
    { stream: streams.signals, filter },
    AbortSignal.timeout(30_000),
  )) {
    found.push([subject.split(".").slice(5).join("."), read(Buffer.from(data))]);
  }
  return found;
}

test("a packet goes to the steps that need its sender, and to those that need nothing", async () => {
  const run = await rig.run({
    steps: [{ name: "a" }, { name: "b", needs: ["a"] }, { name: "c", needs: ["b"] }, { name: "all" }],
  });
  const [b, c, all] = await Promise.all(["b", "c", "all"].map((step) => rig.listen(run, step)));
  await rig.send(run, "a", numbered(1, 1));
  await b.send({ payload: { n: 2 } });
  await expect.poll(() => [b, c, all].map(numbersOf)).toEqual([[1], [2], [1, 2]]);
});

test("an audio frame arrives whole, addressed to its receiver", async () => {
  const run = await rig.run({ steps: [{ name: "a" }, { name: "b" }], streaming: atLeastOnce });
  const audio = {
    pcm: Buffer.from([1, 2, 3, 4]),
    sampleRateHz: 16_000,
    channels: 1,
    codec: "pcm16",
    timestampMs: 20,
  };
  await rig.send(run, "a", [{ audio, metadata: { lang: "en" } }]);
  const b = await rig.listen(run, "b");
  await expect.poll(() => b.messages).toHaveLength(1);
  const [message] = b.messages;
  expect({ ...message.audio, pcm: Buffer.from(message.audio.pcm) }).toEqual(audio);
  expect(message.sequence).toBe(1);
  expect(message.metadata).toEqual({
    lang: "en",
    "storyrun-namespace": "default",
    "storyrun-name": run,
    "current-step-id": "b",
  });
});

test("`if` is decided per packet, and a template that fails costs one step one packet", async () => {
  const run = await rig.run({
    inputs: { least: 3 },
    steps: [
      { name: "a" },
      { name: "big", needs: ["a"], if: "{{ ge packet.n inputs.least }}" },
      { name: "any", needs: ["a"] },
    ],
  });
  const [big, any] = await Promise.all(["big", "any"].map((step) => rig.listen(run, step)));
  await rig.send(
    run,
    "a",
    [1, 3, "x", 2, 4].map((n) => ({ payload: { n } })),
  );
  await expect
    .poll(() => [big, any].map(numbersOf))
    .toEqual([
      [3, 4],
      [1, 3, "x", 2, 4],
    ]);
  expect(
    await rig.metric("bobravoz_hub_messages_dropped_total", {
      storyrun: run,
      step: "big",
      reason: "template_error",
    }),
  ).toBe(1);
});

test("a step's inputs are its `runtime`, else its `with`, else the sender's", async () => {
  const run = await rig.run({
    inputs: { language: "de" },
    steps: [
      { name: "a" },
      {
        name: "both",
        needs: ["a"],
        with: { model: "m" },
        runtime: { n: "{{ steps.a.outputs.n }}", who: "{{ packet.identity }}" },
      },
      { name: "config", needs: ["a"], with: { language: "{{ inputs.language }}" } },
      { name: "plain", needs: ["a"] },
    ],
  });
  const listeners = await Promise.all(["both", "config", "plain"].map((step) => rig.listen(run, step)));
  await rig.send(run, "a", [{ payload: { n: 7 }, inputs: { own: true }, metadata: { identity: "caller" } }]);
  await expect
    .poll(() => listeners.map(({ messages }) => messages[0]?.inputs))
    .toEqual([{ n: 7, who: "caller" }, { language: "de" }, { own: true }]);
  expect(listeners.map(numbersOf)).toEqual([[7], [7], [7]]);
});

test("a long integer in a packet keeps its digits for an engram, a template and a signal step", async () => {
  const run = await rig.run({
    steps: [
      { name: "a" },
      { name: "b", needs: ["a"], runtime: { user: "user-{{ packet.id }}" } },
      { name: "note", type: "signal", needs: ["a"], with: { stream: "long", type: "t" } },
    ],
  });
  const json = '{"id":9123456789012345677}';
  const b = await rig.listen(run, "b");
  const a = rawStep(rig.gateway, run, "a");
  const envelope = {
    mimeType: ENVELOPE_MIME_TYPE,
    payload: Buffer.from(`{"version":"v1","payload":${json}}`),
  };
  a.data.requests.push({ frame: { case: "binary", value: envelope } });
  await expect.poll(() => b.messages).toHaveLength(1);
  expect([b.messages[0].payloadJson, b.messages[0].inputs]).toEqual([
    json,
    { user: "user-9123456789012345677" },
  ]);
  await expect.poll(() => signalsOf("long", run, String)).toEqual([["t", json]]);
  await a.cut();
});

test("signal steps keep their order, use `runtime` for a payload, and repeat nothing after a restart", async () => {
  const run = await rig.run({
    steps: [
      { name: "a" },
      {
        name: "odd",
        type: "signal",
        needs: ["a"],
        if: "{{ eq (mod packet.n 2) 1 }}",
        with: { stream: "s", type: "n.odd" },
      },
      {
        name: "even",
        type: "signal",
        needs: ["a"],
        if: "{{ eq (mod packet.n 2) 0 }}",
        with: { stream: "s", type: "n.even" },
        runtime: { m: "{{ packet.n }}" },
      },
    ],
  });
  await rig.send(run, "a", numbered(1, 100));
  await rig.restartHub();
  await rig.send(run, "a", numbered(101, 102));
  await expect
    .poll(() => signalsOf("s", run))
    .toEqual(range(1, 102).map((n) => (n % 2 ? ["n.odd", { n }] : ["n.even", { m: n }])));
});

test("starting a run again is harmless, and each wrong start names its cause", async () => {
  const story = await rig.apply({ steps: [{ name: "a", with: { language: "{{ inputs.language }}" } }] });
  const start = (options, name = story) =>
    rig.weir.runStory(name, { name: "again", inputs: { language: "de" }, ...options });
  expect(await start()).toEqual(await start());
  await expect(start({ inputs: { language: "en" } })).rejects.toMatchObject({ code: "already_exists" });
  await expect(start({ name: "bare", inputs: {} })).rejects.toThrow(/step "a" cannot evaluate with.language/);
  await expect(start({ name: "a b" })).rejects.toThrow(/run name "a b" must be/);
  await expect(start({ name: "other" }, `${story}x`)).rejects.toMatchObject({ code: "not_found" });
  await expect(rig.listen("again", "aa")).rejects.toThrow('run "again" has no step "aa"');
  await expect(rig.listen("never", "a")).rejects.toThrow('there is no run "never"');
});

test("apply stores nothing when one file is invalid", async () => {
  const story = (name, needs) => ({
    name: `${name}.yaml`,
    content: `apiVersion: bubustack.io/v1alpha1\nkind: Story\nmetadata: {name: ${name}}\nspec:\n  pattern: realtime\n  steps:\n  - {name: a, ref: {name: e}, needs: [${needs}]}\n`,
  });
  await expect(rig.weir.apply([story("good", ""), story("bad", "z")])).rejects.toThrow(/^bad.yaml:7: /);
  await expect(rig.weir.runStory("good")).rejects.toMatchObject({ code: "not_found" });
});

test("a `runtime` too deep for the wire costs its step that packet, and stops nothing", async () => {
  const runtime = { n: "{{ fromJson packet.text }}" };
  const run = await rig.run({
    steps: [
      { name: "a" },
      { name: "b", needs: ["a"], runtime },
      { name: "s", type: "signal", needs: ["a"], with: { stream: "s", type: "t" }, runtime },
    ],
  });
  const b = await rig.listen(run, "b");
  await rig.send(
    run,
    "a",
    ["1", `${"[".repeat(60)}${"]".repeat(60)}`, "3"].map((text) => ({ payload: { text } })),
  );
  await expect.poll(() => b.messages.map(({ inputs }) => inputs.n)).toEqual([1, 3]);
  await expect
    .poll(() => signalsOf("s", run))
    .toEqual([
      ["t", { n: 1 }],
      ["t", { n: 3 }],
    ]);
  expect([await rig.dropped(run, "b", "unroutable"), await rig.dropped(run, "s", "unroutable")]).toEqual([
    1, 1,
  ]);
});

test("a stream step's packet reaches its step once, whatever that step's `if`", async () => {
  const run = await rig.run({
    steps: [{ name: "b", if: "false", with: { voice: "calm" } }],
    streaming: atLeastOnce,
  });
  const inject = (number, packet = encodePacket({ payload: { n: Number(number) } })) =>
    rig.inject(run, "b", packet, number);
  await inject(1n);
  await rig.restartHub();
  for (const number of [1n, 2n]) await inject(number);
  await expect(inject(3n, Buffer.from("junk"))).rejects.toThrow("the packet is refused");
  const b = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(b)).toEqual([1, 2]);
  expect(b.messages[0].inputs).toEqual({ voice: "calm" });
});

test("a Story's hooks and env are not in the broker's files in clear", async () => {
  const action = {
    type: "webhook",
    url: "https://receiver.invalid/canary",
    headers: { "x-key": "canary" },
    body: "canary",
  };
  const spec = {
    env: { KEY: "canary" },
    lifecycle_hooks: [{ name: "h", on: ["storyrun.finished"], action }],
  };
  await rig.run({ steps: [{ name: "in-plain-sight" }], spec });
  const files = await readdir(rig.server.directory, { recursive: true, withFileTypes: true });
  const blocks = files.filter(({ name }) => name.endsWith(".blk"));
  const stored = Buffer.concat(
    await Promise.all(blocks.map(({ parentPath, name }) => readFile(join(parentPath, name)))),
  );
  expect([stored.includes("in-plain-sight"), stored.includes("canary")]).toEqual([true, false]);
});
