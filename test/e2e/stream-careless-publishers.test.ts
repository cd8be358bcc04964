import { append, buckets, getMessage, SignalLog, streams, subjects } from "@weir/broker";
import { signalDispatcher } from "@weir/signal-dispatcher";
import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { streamStep } from "weir";
import { startService } from "../launcher/index.ts";
import { publishRaw } from "../launcher/raw-publisher.ts";
import { startStreamSystem } from "./stream-system.fixture.ts";

let system;
let weir;
let broker;
beforeAll(async () => {
  system = await startStreamSystem({ sync: "relaxed" });
  weir = system.weir;
  broker = system.observer.broker;
});
afterAll(() => system?.stop());

/** Serves a step that notes each signal of type `t`. */
async function listen(stream, name = "s") {
  const heard = [];
  const run = (ctx) => void (ctx.signal && heard.push(ctx.signal));
  await weir.serve([streamStep({ name, stream, signals: ["t"], run })]);
  return heard;
}

async function allDeadLetters() {
  const letters = [];
  let pageToken;
  do {
    const page = await weir.deadLetters({ pageToken });
    letters.push(...page.items);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return letters;
}

const block = (...lines) => `${["NATS/1.0", ...lines].join("\r\n")}\r\n\r\n`;
const connectionsLost = () =>
  [system.dispatcher, system.store].flatMap(({ logged }) =>
    logged.filter(({ msg }) => /lost the broker|starting over/.test(msg)),
  );

test("a header that the NATS client cannot parse becomes metadata, also in a log that held it before the start", async () => {
  await system.dispatcher.stop();
  const headers = block("Customer Id: 7", "Größe: a\nb", "Nats-Msg-Id: x\ry");
  await publishRaw(system.server.publisherUrl, [
    { subject: "weir.signal.odd.default.t", headers, body: "1" },
  ]);
  await weir.emit("odd", "t", 2);
  system.dispatcher = await startService(system.server, signalDispatcher());
  const heard = await listen("odd");
  const first = { id: "x y", payload: 1, metadata: { "Customer Id": "7", Größe: "a b" } };
  await expect.poll(() => heard).toMatchObject([first, { payload: 2 }]);
  expect((await weir.streamRun("odd").signals()).items).toMatchObject([first, { payload: 2 }]);
});

test("whatever a publisher gets stored is delivered or dead-lettered, live and when it is read again", async () => {
  const bytes = (...choices) => fc.constantFrom(...choices).map((text) => Buffer.from(text));
  const joined = (part, maxLength) => fc.array(part, { maxLength }).map((parts) => Buffer.concat(parts));
  const junk = fc.uint8Array({ minLength: 1, maxLength: 6 }).map(Buffer.from);
  const name = fc.oneof(
    junk,
    bytes("", "A b", "é", "__proto__", "traceparent", "Status", "KV-Operation", "n".repeat(5_000)),
    bytes("Nats-Sequence", "Nats-Subject", "Nats-Time-Stamp", "Nats-Last-Sequence", "Nats-Last-Consumer"),
    bytes(
      "Weir-Signal-Id",
      "Weir-Source-Run",
      "Weir-Metadata",
      "Weir-Issued-At",
      "Weir-Piece",
      "Weir-Redrive",
    ),
  );
  const value = fc.oneof(
    junk,
    bytes("", "1", "-1", "%", "%ED%A0%80", "bnVsbA", "9".repeat(15), "a\nb", "v".repeat(5_000)),
  );
  const line = fc.tuple(name, bytes(": ", ":", ""), value, bytes("\r\n", "\r\n", "\n")).map(Buffer.concat);
  const status = bytes(
    "NATS/1.0",
    "NATS/1.0",
    "NATS/1.0 503",
    "NATS/1.0 100 Idle Heartbeat",
    "NATS/1.0 204 EOB",
    "HTTP/1.1",
    "",
  );
  const headers = fc.oneof(
    {
      weight: 5,
      arbitrary: fc
        .tuple(status, bytes("\r\n"), joined(line, 5), bytes("\r\n", "\r\n", ""))
        .map(Buffer.concat),
    },
    { weight: 1, arbitrary: fc.uint8Array({ minLength: 1, maxLength: 20 }) },
  );
  const token = fc.oneof(
    bytes("*", ">", "%", "%start", "%2e", "a@b", "t\u00a0", "\ufefft", "\0", "{{x}}", "r".repeat(300)),
    fc.constant(Buffer.from([0xff, 0xfe])),
  );
  const subject = fc.oneof(
    { weight: 4, arbitrary: bytes("weir.signal.fuzz.a.t", "weir.signal.fuzz.b.t") },
    token.map((run) => Buffer.concat([Buffer.from("weir.signal.fuzz."), run, Buffer.from(".t")])),
    token.map((type) => Buffer.concat([Buffer.from("weir.signal.fuzz.a.*."), type])),
    token.map((only) => Buffer.concat([Buffer.from("weir.signal."), only])),
  );
  const body = fc.oneof(
    junk,
    bytes("", "1", "\ufeff{}", '"\\ud800"', '{"__proto__":1}', "[".repeat(9_000) + "]".repeat(9_000)),
  );
  const messages = fc.sample(fc.record({ subject, headers, body }), { seed: 1, numRuns: 400 });

  const live = await listen("fuzz");
  const start = await new SignalLog(broker).end();
  await publishRaw(system.server.publisherUrl, messages);
  const { sequence: end } = await weir.emit("fuzz", "t", "last", { runId: "a" });
  const stored = Array.from({ length: end - start }, (_, index) => start + index + 1);
  expect(stored.length).toBeGreaterThan(300);
  const unaccounted = async (heard) => {
    // The id of a message's dead letter ends in its sequence.
    const refused = (await allDeadLetters()).map(({ id }) => Number(id.split("-").at(-1)));
    const known = new Set([...refused, ...heard.map(({ sequence }) => sequence)]);
    return stored.filter((sequence) => !known.has(sequence));
  };
  await expect.poll(() => unaccounted(live), { interval: 250 }).toEqual([]);
  expect(live.length).toBeGreaterThan(100);

  // A step that joins later has each run's messages read from the log.
  const later = await listen("fuzz", "later");
  const runs = new Set();
  for (const { sequence } of live)
    runs.add((await getMessage(broker, streams.signals, { seq: sequence })).subject.split(".")[4]);
  for (const runId of runs) await weir.emit("fuzz", "wake", {}, { runId });
  const sorted = (heard) => heard.map(({ sequence }) => sequence).sort();
  await expect.poll(() => sorted(later)).toEqual(sorted(live));
  expect((await weir.streamRun("fuzz", "a").signals({ limit: 1000 })).items.length).toBeGreaterThan(50);
  expect(connectionsLost()).toEqual([]);
});

test("the broker's ack, sent by a publisher's reply subject to one of Weir's own, stops nothing", async () => {
  const heard = await listen("acks");
  const replies = [
    subjects.workerPresence,
    subjects.dueTimers(0),
    subjects.bucketKey(buckets.streamRuns, "0.a.b"),
  ];
  await publishRaw(
    system.server.publisherUrl,
    replies.map((reply) => ({ subject: "weir.signal.acks.default.t", body: "1", reply })),
  );
  await append(broker, subjects.bucketKey(buckets.shards, "signal-dispatcher"), Buffer.from('{"seq":1}'));
  for (let n = 0; n < 40; n++) await weir.emit("acks", "t", n, { runId: `r${n}`, delay: 1 });
  // The damaged table moves the shards, so a turn may run twice. A doubled signal would have a sequence of its own.
  await expect.poll(() => new Set(heard.map(({ sequence }) => sequence)).size).toBe(43);
  expect(connectionsLost()).toEqual([]);
});
