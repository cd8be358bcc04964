import { mkdir, mkdtemp, readdir, readFile, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createClient } from "@connectrpc/connect";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { TransportConnectorService } from "@weir/proto/transport/v1/connector";
import fc from "fast-check";
import { afterAll, beforeAll, describe, test } from "vitest";
import { numbered, numbersOf, ROOT, range, StoryRig, startProcess, WEIR } from "#launcher";
import { untilCount } from "../launcher/progress.ts";
import { buildEngrams, EXAMPLE, PROBE, READER } from "./build.ts";

const ENVELOPE = "application/vnd.bubu.packet+json";
const RELIABLE = { delivery: { semantics: "at_least_once" } };

let rig;
beforeAll(async () => {
  buildEngrams();
  rig = await StoryRig.start({ leftMs: 3_600_000 });
  await rig.weir.apply({ name: "story.yaml", content: await readFile(join(EXAMPLE, "story.yaml"), "utf8") });
}, 0);
afterAll(() => rig?.stop());

function connect({ onTestFinished }, args, env = {}) {
  const { url, token } = rig.gateway;
  const sidecar = startProcess([...WEIR, "connect", ...args], {
    cwd: ROOT,
    env: { WEIR_URL: url, WEIR_TOKEN: token, ...env },
  });
  // Not SIGKILL, which the sidecar could not pass on to its child.
  onTestFinished(() => sidecar.kill("SIGQUIT"));
  return sidecar;
}

const chain = (config = {}, streaming = RELIABLE) =>
  rig.run({
    streaming,
    steps: [
      { name: "source" },
      { name: "go", needs: ["source"], with: config },
      { name: "sink", needs: ["go"] },
    ],
  });
const probe = (t, run, env) => connect(t, ["--run", run, "--step", "go", "--", PROBE], env);
const buffered = async (run, id) =>
  (await rig.weir.storyRun(run).state()).steps.find((step) => step.id === id).buffered.messages;
const received = (go) => [...go.output().matchAll(/^got (.*)\n/gm)].map(([, json]) => JSON.parse(json));
const sessions = (go) => go.output().match(/^stream began$/gm)?.length;
const wordsOf = ({ messages }) => messages.map(({ payload }) => payload.word);
const binary = (mimeType, text = "x", rest = {}) => ({
  frame: { case: "binary", value: { mimeType, payload: Buffer.from(text), ...rest } },
});
const audio = (rest) => ({
  frame: { case: "audio", value: { pcm: new Uint8Array(2), sampleRateHz: 16_000, channels: 1, ...rest } },
});
const ofKind = (kind) => ({ metadata: { "bubu.envelope.kind": kind } });

/** Sends packets as a client without Weir's SDK may, and returns what the probe made of them in its one session. */
async function deliver(t, packets) {
  const run = await chain();
  const go = probe(t, run);
  const { url, token } = rig.gateway;
  const sessionManager = new Http2SessionManager(url);
  t.onTestFinished(() => sessionManager.abort());
  const client = createClient(
    TransportConnectorService,
    createGrpcTransport({ baseUrl: url, sessionManager }),
  );
  const headers = { authorization: `Bearer ${token}`, "storyrun-name": run, "current-step-id": "source" };
  async function* requests() {
    yield* packets;
  }
  for await (const _ of client.data(requests(), { headers }));
  await t.expect.poll(() => received(go).length >= packets.length || sessions(go) > 1).toBe(true);
  t.expect(sessions(go), go.output().slice(-3000)).toBe(1);
  await t.expect.poll(() => buffered(run, "go")).toBe(0);
  return { seen: received(go), go };
}

// The first test mostly waits, so the others run meanwhile.
describe.concurrent("an engram on the Go SDK", () => {
  test("goes on where it was after more than 30 s of backpressure", async (t) => {
    const streaming = { ...RELIABLE, backpressure: { buffer: { maxMessages: 200 } } };
    const run = await chain({ produce: 3000 }, streaming);
    // A small channel, so that few packets fill all that lies between the engram and the sink.
    const go = probe(t, run, { BUBU_GRPC_CHANNEL_BUFFER_SIZE: "16" });
    await go.printed(/held back|stream began.*stream began/s);
    t.expect(sessions(go)).toBe(1);
    const sink = await rig.listen(run, "sink");
    await untilCount(() => sink.messages.length, 3000);
    t.expect(numbersOf(sink)).toEqual(range(1, 3000));
  });

  test("keeps a send timeout that its own environment sets", async (t) => {
    const streaming = { ...RELIABLE, backpressure: { buffer: { maxMessages: 10 } } };
    const go = probe(t, await chain({ produce: 20_000 }, streaming), { BUBU_GRPC_MESSAGE_TIMEOUT: "5s" });
    await t.expect.poll(() => go.output()).toContain("timed out after 5s");
  });

  test("connects over a private socket, wherever that lies, and exits with 0 when the run ends", async (t) => {
    const parent = await mkdtemp(join(tmpdir(), "weir-test-"));
    t.onTestFinished(() => rm(parent, { recursive: true, force: true }));
    const directory = join(parent, "a b%41?#ü");
    await mkdir(directory);
    const run = await rig.weir.runStory("reading", { name: "ending", namespace: "default" });
    const go = connect(t, ["--run", run.name, "--step", "reader", "--", READER], { TMPDIR: directory });
    const display = await rig.listen(run.name, "display");
    await rig.send(run.name, "author", [{ payload: { text: "good morning" } }]);
    await t.expect.poll(() => wordsOf(display)).toEqual(["good", "morning"]);
    const [sockets] = await readdir(directory);
    t.expect((await stat(join(directory, sockets))).mode & 0o777).toBe(0o700);
    t.expect((await stat(join(directory, sockets, "s.sock"))).mode & 0o777).toBe(0o600);

    await t.expect.poll(() => buffered(run.name, "reader")).toBe(0);
    await run.cancel();
    t.expect(await go.ended).toMatchObject({ code: 0, stderr: t.expect.stringContaining("has ended") });
    t.expect(await readdir(directory)).toEqual([]);
  });

  test("handles 900 buffered packets once each and in order, though it finishes them all at once", async (t) => {
    const run = await chain({ batch: 900 });
    await rig.send(run, "source", numbered(1, 900));
    const go = probe(t, run);
    await untilCount(() => received(go).length, 900);
    await t.expect.poll(() => buffered(run, "go")).toBe(0);
    t.expect(received(go).map(({ payload }) => JSON.parse(payload).n)).toEqual(range(1, 900));
  });

  test("gets a MIME type that it can parse, and the sender's own in the metadata", async (t) => {
    const types = {
      "video/webm;codecs=vp8,opus": 'video/webm;codecs="vp8,opus"',
      "video/mp4; codecs=avc1.42E01E, mp4a.40.2; x=1": 'video/mp4;codecs="avc1.42E01E, mp4a.40.2";x=1',
      "audio/L16;rate=8000;RATE=16000": "audio/l16;rate=8000",
      "text/plain;;utf-8": "text/plain",
      'text/plain;name="open': 'text/plain;name="\\"open"',
      "not a type": "application/octet-stream",
      [`${ENVELOPE}; charset=utf-8`]: "application/octet-stream",
      [`a/b;c=${",".repeat(249)}`]: "a/b",
    };
    const { seen, go } = await deliver(
      t,
      Object.keys(types).map((type) => binary(type)),
    );
    t.expect(seen.map(({ metadata, mimeType }) => [metadata["weir-original-mime-type"], mimeType])).toEqual(
      Object.entries(types),
    );
    t.expect(seen[0].parameters).toEqual({ codecs: "vp8,opus" });
    t.expect(go.output().match(/The Go SDK refuses the mime-type .*/g)).toEqual([
      t.expect.stringContaining("video/webm;codecs=vp8,opus"),
    ]);
  });

  test("survives any MIME type, and gets unchanged each that Go can parse", async (t) => {
    const odd = fc.constantFrom(...'a/;=",\\ *\n\u0085\ufeffé😀');
    const piece = fc.oneof(odd, fc.constantFrom(";b=c", '; d="e;f"', ';g="', '\\"', '"', ";h="));
    const type = fc.tuple(fc.constantFrom("a/b", "a/b", "A", ""), fc.array(piece, { maxLength: 6 }));
    const types = fc.sample(type, { numRuns: 800, seed: 1 }).map(([base, rest]) => base + rest.join(""));
    const { seen } = await deliver(
      t,
      types.map((each) => binary(each)),
    );
    const changed = types.filter((_, index) => seen[index].originalParses);
    // Only the newer versions of Go take a parameter that is repeated with the same value.
    t.expect(changed.filter((each) => !/([bdgh]=).*\1/s.test(each))).toEqual([]);
  });

  test("survives all else that Weir accepts and its SDK refuses", async (t) => {
    const microseconds = 1_800_000_000_000_000;
    const original = (field, value) => ({ metadata: { [`weir-original-${field}`]: String(value) } });
    const large = `{"Kind":1,"payload":{"text":"${"x".repeat(6 * 2 ** 20)}"}}`;
    const cases = [
      [audio({ codec: " opus " }), { codec: "opus", ...original("codec", " opus ") }],
      [audio({ timestampMs: 10_000_000_000_000n }), original("timestamp-ms", 10_000_000_000_000n)],
      [binary("a/b", "x", { timestampMs: 2n ** 64n - 1n }), original("timestamp-ms", 2n ** 64n - 1n)],
      [
        binary(ENVELOPE, `{"timestampMs":${microseconds},"payload":{}}`),
        original("timestamp-ms", microseconds),
      ],
      [
        { ...audio(), ...ofKind("Error") },
        { kind: "data", ...original("kind", "Error") },
      ],
      [
        { payload: { a: 1 }, ...ofKind("ERROR") },
        { kind: "ERROR", payload: '{"a":1}' },
      ],
      [
        binary(ENVELOPE, '{"kind":"Heartbeat","payload":{}}'),
        { kind: "data", ...original("kind", "Heartbeat") },
      ],
      [{ ...audio(), metadata: { "key\u0085": "value" } }, { metadata: { key: "value" } }],
      [binary(ENVELOPE, '{"metadata":{"\u0085key":"value"},"payload":{}}'), { payload: "{}" }],
      [{ ...audio(), payload: { level: Number.NaN } }, { payload: '{"level":null}' }],
      [
        binary(
          ENVELOPE,
          '{"timestampMs":1.0,"kind":7,"kind":"a","KIND":"b c","payload":{"id":9123456789012345677}}',
        ),
        { kind: "a", payload: '{"id":9123456789012345677}' },
      ],
      [
        binary(ENVELOPE, '{"transports":[{"name":"a","Mode":1}],"payload":{"a":"},\\""}}'),
        { payload: '{"a":"},\\""}' },
      ],
      [binary(`${ENVELOPE};v=1`, '{"payload":{"a":1}}'), { payload: '{"a":1}' }],
      // These two do not fit one gRPC message, so the gateway sends them in chunks.
      [{ ...binary(ENVELOPE, large), payload: JSON.parse(large).payload }, { bytes: 6 * 2 ** 20 + 11 }],
      [binary("a/b;c=d,e", "x".repeat(10 * 2 ** 20)), { mimeType: 'a/b;c="d,e"', bytes: 10 * 2 ** 20 }],
    ];
    const { seen } = await deliver(
      t,
      cases.map(([packet]) => packet),
    );
    t.expect(seen).toMatchObject(cases.map(([, expected]) => expected));
  });

  test("falls silent at an interrupt, skips what waited in its channel, and reads what follows", async (t) => {
    const { name: run } = await rig.weir.runStory("reading", { name: "interrupted" });
    connect(t, ["--run", run, "--step", "reader", "--", READER]);
    const display = await rig.listen(run, "display");
    await rig.weir.engram({ run, step: "author" }, async (_input, output, ctx) => {
      await output.send({ payload: { text: "on ".repeat(10_000) } });
      for (const _ of range(1, 50)) await output.send({ payload: { text: "stale" } });
      await t.expect.poll(() => display.messages.length).toBeGreaterThan(5);
      await ctx.interrupt(["reader"]);
      await output.send({ payload: { text: "fresh" } });
    });
    await t.expect.poll(() => wordsOf(display).at(-1)).toBe("fresh");
    t.expect(wordsOf(display)).not.toContain("stale");
    await t.expect.poll(() => buffered(run, "reader")).toBe(0);
  });

  test("gets a process for each run under --engram, which stops when its run ends", async (t) => {
    const worker = connect(t, [
      "--engram",
      "per-run",
      "--",
      "sh",
      "-c",
      'trap : TERM; "$0"; echo "exited $?"',
      READER,
    ]);
    const steps = [
      { name: "caller", repliesFrom: ["served"] },
      { name: "served", ref: { name: "per-run" } },
    ];
    const runs = [await rig.run({ steps, streaming: RELIABLE }), await rig.run({ steps })];
    for (const run of runs) {
      const caller = await rig.listen(run, "caller");
      await caller.send({ payload: { text: `hello ${run}` } });
      await t.expect.poll(() => wordsOf(caller)).toEqual(["hello", run]);
      await rig.weir.storyRun(run).cancel();
    }
    await t.expect.poll(() => worker.output().match(/^exited 0$/gm)?.length).toBe(2);
    t.expect((await worker.kill("SIGTERM")).code).toBe(0);
  });
});
