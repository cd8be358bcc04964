import { randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { Code } from "@connectrpc/connect";
import { ChunkAssembler, encodedSize, envelopeFrame, readEnvelope, splitPacket } from "@weir/packet";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { rawStep, StoryRig } from "#launcher";
import { untilCount } from "../../launcher/progress.ts";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const MIB = 1024 * 1024;
const story = {
  steps: [{ name: "a" }, { name: "b" }],
  streaming: { delivery: { semantics: "at_least_once" } },
};
const binary = (payload) => create(DataRequestSchema, { frame: { case: "binary", value: { payload } } });
const textsOf = ({ data }) => data.responses.map(({ frame }) => Buffer.from(frame.value.payload).toString());
const ackOf = ({ control }) => control.responses.findLast(({ flow }) => flow)?.flow.ack;

async function dropped(reason) {
  const text = await (await fetch(`${rig.gateway.url}/metrics`)).text();
  return Number(text.match(new RegExp(`reason="${reason}"} (\\d+)`))?.[1] ?? 0);
}

function connect(run, step, headers) {
  const raw = rawStep(rig.gateway, run, step, { headers });
  onTestFinished(raw.cut);
  return raw;
}

test.each([
  ["a 10 MiB frame", 10, 10],
  ["a 64 MiB chunked message", 64, 1],
])("%s passes the stock broker, and arrives in chunks that a Go client can read", async (_, size, chunk) => {
  const run = await rig.run(story);
  const [a, b] = [connect(run, "a"), connect(run, "b")];
  // Node's client refuses the start of a response while it has 10 MB waiting to be written.
  await expect.poll(() => a.control.responses.length).toBeGreaterThan(0);
  const bytes = randomBytes(size * MIB);
  for (const packet of splitPacket(binary(bytes), "s", chunk * MIB).reverse()) a.data.requests.push(packet);
  expect(await untilCount(() => b.data.responses.length, size)).toBe(size);
  expect(
    b.data.responses.every((each) => each.envelope.sequence === 1n && encodedSize(each) < 10 * MIB),
  ).toBe(true);
  const assembler = new ChunkAssembler();
  expect(
    bytes.equals(b.data.responses.map((each) => assembler.add(each, 0)).at(-1).frame.value.payload),
  ).toBe(true);
  await expect.poll(() => ackOf(a)).toBe(BigInt(size / chunk));
});

test("a receiver that names its limit is spared a larger message, which is counted", async () => {
  const run = await rig.run({ steps: story.steps });
  const [a, b] = [connect(run, "a"), connect(run, "b", { "weir-max-receive-bytes": String(10 * MIB) })];
  for (const packet of splitPacket(binary(Buffer.alloc(11 * MIB)), "s")) a.data.requests.push(packet);
  await expect.poll(() => dropped("too_large_for_receiver")).toBe(1);
  a.data.requests.push(binary(Buffer.from("next")));
  await expect.poll(() => textsOf(b)).toEqual(["next"]);
});

test("no ack falls inside a chunked message, so sending again neither loses nor doubles one", async () => {
  const run = await rig.run(story);
  const b = connect(run, "b");
  const [x1, x2] = splitPacket(binary(Buffer.from("xxXX")), "s", 2);
  const [y1, y2] = splitPacket(binary(Buffer.from("yyYY")), "s", 2);
  const packets = [binary(Buffer.from("first")), x1, y1, x2, y2];
  const first = connect(run, "a", { "weir-producer": "p" });
  for (const packet of packets.slice(0, 4)) first.data.requests.push(packet);
  await expect.poll(() => [textsOf(b), ackOf(first)]).toEqual([["first", "xxXX"], 1n]);
  await first.cut();
  const second = connect(run, "a", { "weir-producer": "p", "weir-producer-acked": "1" });
  for (const packet of packets.slice(1)) second.data.requests.push(packet);
  await expect.poll(() => [textsOf(b), ackOf(second)]).toEqual([["first", "xxXX", "yyYY"], 4n]);
});

test("bad chunk metadata ends the stream, and a message left unfinished is counted", async () => {
  const run = await rig.run(story);
  const [x1, x2] = splitPacket(binary(Buffer.from("xxXX")), "s", 2);
  const bad = connect(run, "a");
  for (const packet of [x1, { ...x2, metadata: { other: "1" } }]) bad.data.requests.push(packet);
  expect(await bad.data.ended).toMatchObject({
    code: Code.InvalidArgument,
    rawMessage: expect.stringContaining('differ in metadata "other"'),
  });
  const before = await dropped("chunks_expired");
  const short = connect(run, "a");
  short.data.requests.push(x1);
  short.data.requests.close();
  await short.data.ended;
  expect(await dropped("chunks_expired")).toBe(before + 1);
});

test("an error, and a free-text kind, arrive in a form that a Go receiver accepts", async () => {
  const run = await rig.run(story);
  const [a, b] = [connect(run, "a"), connect(run, "b")];
  const payload = { version: "v1", type: "timeout", message: "too slow" };
  a.data.requests.push({
    metadata: { "bubu.envelope.kind": "noop" },
    frame: envelopeFrame({ kind: "noop" }),
  });
  a.data.requests.push({ frame: envelopeFrame({ kind: "error", payload }) });
  a.data.requests.push({ metadata: { "bubu.envelope.kind": "error" }, payload });
  a.data.requests.push({ metadata: { kind: "not a kind" }, payload });
  await expect
    .poll(() =>
      b.data.responses.map((each) => [readEnvelope(each).kind, readEnvelope(each).payload, each.payload]),
    )
    .toEqual([
      ["error", undefined, payload],
      ["error", undefined, payload],
      ["data", payload, payload],
    ]);
});
