// Input far past the limits of docs/limits.md, given to processes with a small heap.
// The limits of a definition's fields and of templates are tried beside their code.
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { create, toBinary } from "@bufbuild/protobuf";
import { ENVELOPE_MIME_TYPE } from "@weir/packet";
import { ControlRequestSchema } from "@weir/proto/transport/v1/connector";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { streamStep, Weir } from "weir";
import { startProcess, stepHeaders, type TestProcess, WEIR } from "#launcher";
import { DEV, type Ready, ready } from "../stored-data/dev.ts";
import { field, frame, joined, outcomeOf, type RawRequest, repeated } from "./limits.fixture.ts";

const MIB = 2 ** 20;
const env = { NODE_OPTIONS: "--max-old-space-size=256" };
let cwd: string;

beforeAll(async () => {
  cwd = await mkdtemp(join(tmpdir(), "weir-limits-"));
  return () => rm(cwd, { recursive: true, force: true, maxRetries: 5 });
});

describe("the command", () => {
  beforeAll(() => writeFile(join(cwd, "deep.yaml"), "[".repeat(4e6)));

  test.each([
    ["validate deep.yaml", "deep.yaml:1: values nest more than 100 deep"],
    ["validate /dev/zero", "/dev/zero:1: the file is larger than 4 MiB"],
    ["agent hook </dev/zero", "Standard input is larger than 32 MiB"],
  ])("weir %s is refused", async (line, limit) => {
    const { ended } = startProcess(["sh", "-c", `exec "$0" "$1" ${line}`, ...WEIR], { cwd, env });
    expect(await ended).toMatchObject({ code: 1, stderr: expect.stringContaining(limit) });
  });

  test("a WEIR_CA without an end is refused", async () => {
    const server = { WEIR_URL: "https://127.0.0.1:1", WEIR_TOKEN: "none", WEIR_CA: "/dev/zero" };
    const { ended } = startProcess([...WEIR, "runs", "list"], { cwd, env: { ...env, ...server } });
    expect(await ended).toMatchObject({ code: 1, stderr: expect.stringContaining("larger than 4 MiB") });
  });
});

describe("a server", () => {
  let dev: TestProcess;
  let server: Ready;
  let weir: Weir;
  /** Sends a packet through a run that began before any of the bad input. */
  let passPacket: () => Promise<void>;

  beforeAll(async () => {
    dev = startProcess(DEV, { cwd, env });
    server = await ready(dev);
    weir = new Weir(server);
    const steps = ["from", "to"].map((name) => ({ name, ref: { name } }));
    const story = { apiVersion: "bubustack.io/v1alpha1", kind: "Story", metadata: { name: "pipe" } };
    const content = JSON.stringify({ ...story, spec: { pattern: "realtime", steps } });
    await weir.apply({ name: "pipe.json", content });
    const { name: run } = await weir.runStory("pipe");
    let arrived = 0;
    // Both engrams end with an error when the client is closed.
    const ignore = (): void => undefined;
    await new Promise<void>((connected) => {
      weir
        .engram({ run, step: "to" }, async (input) => {
          connected();
          for await (const message of input) {
            if (message.kind === "probe") arrived++;
            message.done();
          }
        })
        .catch(ignore);
    });
    passPacket = await new Promise((connected) => {
      weir
        .engram({ run, step: "from" }, async (input, output) => {
          connected(async () => {
            const before = arrived;
            await output.send({ kind: "probe", payload: {} });
            await expect.poll(() => arrived, { interval: 2 }).toBe(before + 1);
          });
          for await (const message of input) message.done();
        })
        .catch(ignore);
    });
  });

  afterAll(async () => {
    await weir?.close();
    await dev.kill("SIGTERM");
  });

  const text = (mib: number): Buffer => repeated("a", mib * MIB);
  const deep = (levels: number): Buffer => joined(repeated("[", levels), repeated("]", levels));
  const numbered = (count: number, part: (name: string) => Uint8Array): Buffer =>
    joined(...Array.from({ length: count }, (_, n) => part(`n${n}`)));
  const grpc = (method: string, ...fields: Uint8Array[]): RawRequest => ({
    path: `/weir.v1.${method}`,
    body: frame(joined(...fields)),
  });
  const json = (body: Uint8Array, headers = {}): RawRequest => ({
    path: "/weir.v1.StreamService/StartStream",
    body,
    headers: { "content-type": "application/json", ...headers },
  });
  const apply = (content: string | Uint8Array): RawRequest =>
    grpc("DefinitionService/Apply", field(1, field(1, "a.yaml"), field(2, content)));
  const emit = (...fields: Uint8Array[]): RawRequest =>
    grpc("StreamService/Emit", field(2, field(1, "stream"), field(3, "type"), ...fields));
  const start = (name: string | Uint8Array, story: string, inputs: string | Uint8Array = ""): RawRequest =>
    grpc("StoryRunService/StartStoryRun", field(1, field(2, name)), field(2, story), field(3, inputs));
  const register = (...fields: Uint8Array[]): RawRequest =>
    grpc("AgentService/RegisterAgent", field(1, "id"), field(2, "name"), ...fields);
  const asEngram = async (method: string, body: Uint8Array, headers = {}): Promise<RawRequest> => ({
    path: `/transport.v1.TransportConnectorService/${method}`,
    body,
    headers: Object.fromEntries(
      stepHeaders(server.token, (await weir.runStory("pipe")).name, "from", headers),
    ),
    open: true,
  });
  const packet = (...fields: Uint8Array[]): Promise<RawRequest> => asEngram("Data", frame(joined(...fields)));
  const binary = field(3, field(1, "x"));
  const envelope = (content: Uint8Array): Uint8Array =>
    field(3, field(1, content), field(2, ENVELOPE_MIME_TYPE));
  const list = (items: Uint8Array): Uint8Array =>
    field(5, field(1, field(1, "a"), field(2, field(6, items))));
  const emptyObjects = (): Uint8Array => list(repeated(field(1, field(5)), 2e6));
  const chunk = (id: string, count: number): Buffer =>
    frame(
      joined(binary, field(8, field(1, "s"), field(4, id), field(6, count), field(7, 1), field(8, count))),
    );
  const tooMany = /more than \d+ values/;

  const rows: [string, string | RegExp, () => RawRequest | Promise<RawRequest>][] = [
    ["a deep file", "nest more than 100", () => apply("[".repeat(9e5))],
    ["a file of tiny tokens", "more than 100000 YAML tokens", () => apply("-\n".repeat(4e5))],
    ["a large apply", /the limit is \d+/, () => apply(text(10))],
    ["many files", "the most is 1000", () => grpc("DefinitionService/Apply", repeated(field(1), 1e4))],
    ["a long run name", "253", () => start(text(1), "pipe")],
    ["deep inputs", "more than 32 levels", () => start("deep", "pipe", joined('{"a":', deep(1e5), "}"))],
    ["a long stream name", "1 to 256", () => emit(field(1, text(1)))],
    ["a large signal", "a signal holds at most", () => emit(field(4, text(10)))],
    ["a deep signal", "more than 1000 levels", () => emit(field(4, deep(1e5)))],
    ["large signal metadata", "the limit is 4096", () => emit(field(8, field(1, "k"), field(2, text(1))))],
    ["a long delay", "ten years", () => emit(field(6, 1e15))],
    [
      "a long reason",
      "the limit is 256",
      () => grpc("StreamService/CancelStreamRun", field(1, "s"), field(3, text(1))),
    ],
    [
      "many steps in a stream",
      "the limit is 100",
      () => ({
        ...grpc(
          "WorkerService/Work",
          field(
            1,
            numbered(1000, (name) => field(1, field(1, "s"), field(2, name))),
          ),
        ),
        open: true,
      }),
    ],
    ["deep agent hooks", "more than 100 levels", () => register(field(4, deep(5e4)))],
    ["many agent hooks", "the most is 1000", () => register(field(4, "[", repeated("{},", 5e4), "{}]"))],
    ["large agent hooks", "the limit is 196608", () => register(field(4, text(0.5)))],
    ["a long lease", "one hour", () => register(field(7, 2e9))],
    ["a long agent id", "128", () => grpc("AgentService/RenewLease", field(1, text(1)))],
    [
      "a large agent report",
      "the limit is 524288",
      () => grpc("AgentService/ReportEvents", field(1, "id"), field(2, field(2, text(0.75)))),
    ],
    [
      "many acks in a control message",
      "0 to 256",
      () =>
        asEngram(
          "Control",
          frame(
            toBinary(
              ControlRequestSchema,
              create(ControlRequestSchema, { flow: { partitionAcks: Array(1e4).fill({}) } }),
            ),
          ),
        ),
    ],
    ["a large frame", "1 to 10485760", () => packet(field(3, field(1, text(11))))],
    ["a long mime_type", "the most is 255", () => packet(field(3, field(1, "x"), field(2, text(10))))],
    ["much text", "12 MiB", () => emit(field(8, field(1, "k"), field(2, repeated("\u0001", 40 * MIB))))],
    [
      "a long number in JSON",
      "500000 digits",
      () => json(joined('{"signals":[{"delayMs":"', repeated("9", 1e7), '"}]}')),
    ],
    ["many audio channels", "1 to 8", () => packet(field(1, field(1, "xx"), field(2, 8000), field(3, 8000)))],
    ["wide video", "16384", () => packet(field(2, field(1, "x"), field(2, "h264"), field(3, 1e7)))],
    [
      "much metadata",
      "0 to 100",
      () =>
        packet(
          binary,
          numbered(1e4, (key) => field(4, field(1, key))),
        ),
    ],
    ["many transports", "0 to 10", () => packet(binary, repeated(field(7), 1e4))],
    ["a long stream_id", "the most is 128", () => packet(binary, field(8, field(1, text(1))))],
    ["many chunks", "256", () => asEngram("Data", chunk("c", 1e5))],
    [
      "many unfinished messages",
      "64",
      () =>
        asEngram(
          "Data",
          numbered(640, (id) => chunk(id, 2)),
        ),
    ],
    ["a deep envelope", "more than 32 levels", () => packet(envelope(deep(4e6)))],
    ["an envelope of many values", tooMany, () => packet(envelope(joined("[", repeated("{},", 3e6), "1]")))],
    ["a payload of many values", tooMany, () => packet(emptyObjects())],
    [
      "a payload of many values, on a call that the RPC library serves",
      tooMany,
      () => asEngram("Data", frame(emptyObjects()), { "grpc-timeout": "10M" }),
    ],
    ["many items in a message", tooMany, () => grpc("StreamService/StartStream", repeated(field(3), 5e6))],
    ["many unknown fields", tooMany, () => grpc("StreamService/StartStream", repeated(field(15, 0), 5e6))],
    ["deep JSON", "more than 100 levels", () => json(repeated("[", 10 * MIB))],
    ["JSON of many values", tooMany, () => json(joined('{"signals":[', repeated("{},", 4e6), "{}]}"))],
    [
      "many items, compressed",
      tooMany,
      () => ({
        path: "/weir.v1.StreamService/StartStream",
        body: frame(gzipSync(repeated(field(3), 5e6)), { compressed: true }),
        headers: { "grpc-encoding": "gzip" },
      }),
    ],
    [
      "a body that decompresses to a gigabyte",
      "50331648",
      () => json(repeated(gzipSync(text(1)), 1024), { "content-encoding": "gzip" }),
    ],
    ["a message that claims a gigabyte", "50331648", () => ({ ...emit(), body: Buffer.of(0, 64, 0, 0, 0) })],
    [
      "a mistake that quotes a long value",
      /unknown kind.*Use one of/,
      () => apply(`kind: ${"é".repeat(3e5)}`),
    ],
  ];

  test.each(rows)("refuses %s by naming the limit, and another run goes on", async (_, limit, request) => {
    const outcome = await outcomeOf(server, await request());
    expect(outcome).toMatch(/^(invalid_argument|resource_exhausted): /);
    expect(outcome).toMatch(new RegExp(limit));
    await passPacket();
  });

  test.each([
    ["alone", {}],
    ["beside a frame", { binary: { payload: Uint8Array.of(1) } }],
  ])("passes a payload of 300,000 numbers, %s", async (_, frame) => {
    const { name: run } = await weir.runStory("pipe");
    const payload = { embeddings: Array(200).fill(Array(1536).fill(0.5)) };
    let received;
    const receiving = weir.engram({ run, step: "to" }, async (input) => {
      for await (const message of input) {
        received = message.payload?.embeddings;
        message.done();
        if (received) return;
      }
    });
    await weir.engram({ run, step: "from" }, (_, output) => output.send({ ...frame, payload }));
    await receiving;
    expect(received.flat()).toHaveLength(200 * 1536);
  });

  test("stores a checkpoint whose value would not fit in its heap", async () => {
    const step = streamStep({
      name: "hoard",
      stream: "hoard",
      signals: ["go"],
      async run(ctx): Promise<void> {
        await ctx.saveCheckpoint(Array(5e6).fill({}));
        await ctx.terminate();
      },
    });
    await weir.serve([step]);
    const run = await weir.startStream("hoard");
    expect(await run.result()).toMatchObject({ status: "completed" });
    await passPacket();
  });
});
