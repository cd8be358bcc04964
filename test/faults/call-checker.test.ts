import { expect, test } from "vitest";
import type { CallEvent, CallPacket, CallStep } from "./call-events.ts";
import { findViolations } from "./checker.ts";
import { HANDOVER_MS } from "./hop-checker.ts";
import { HEARING_MS } from "./interrupt-checker.ts";
import type { Entry } from "./ledger.ts";

/** A step's second handler has a 2 after its name. */
type Handler = CallStep | "stt2" | "tts2";
const STEP_OF: Record<Handler, CallStep> = {
  caller: "caller",
  stt: "stt",
  tts: "tts",
  stt2: "stt",
  tts2: "tts",
};

const entry = (event: CallEvent, time: number = 0): Entry => ({ kind: "call", call: "c", event, time });
const does = (
  handler: Handler,
  type: "began" | "input-ended" | "closing" | "interrupting" | "interrupted",
  time?: number,
): Entry => entry({ type, step: STEP_OF[handler], handler }, time);
const sent = (handler: Handler, packet: CallPacket): Entry =>
  entry({ type: "sent", step: STEP_OF[handler], handler, packet });
const got = (handler: Handler, packet: CallPacket): Entry =>
  entry({ type: "got", step: STEP_OF[handler], handler, packet });
const packet = (
  sender: Handler,
  type: CallPacket["type"],
  number: number,
  more: Partial<CallPacket> = {},
): CallPacket => ({ type, number, sender, serial: number, sentAt: 0, kept: true, ...more });
const word = (number: number): CallPacket => packet("caller", "word", number);
const interrupt = (handler: Handler, tookMs: number = 10): Entry[] => [
  does(handler, "interrupting", 100),
  does(handler, "interrupted", 100 + tookMs),
];

const STARTED = entry({ type: "started" });
const SERVED = [STARTED, does("caller", "began"), does("stt", "began"), does("tts", "began")];
const ended = (phase: string = "succeeded"): Entry => entry({ type: "ended", phase });
const judge = (...ledger: Entry[]): string[] =>
  findViolations(ledger).map(({ kind, item }) => `${kind} ${item}`);
/** Judges what happens in a call that is served and succeeds. */
const check = (...ledger: Entry[]): string[] => judge(...SERVED, ...ledger, ended());

const QUESTION = packet("stt", "question", 1, { question: "q", kept: false });
const frame = (number: number): CallPacket => packet("tts", "frame", number, { question: "q", kept: false });
const ANSWERING = [sent("stt", QUESTION), got("tts", QUESTION), got("caller", frame(1))];
const STALE_FRAME = ["stale c: frame 2 for caller"];

test("a call must succeed, with a handler for each step", () => {
  expect(check()).toEqual([]);
  expect(judge(...SERVED, ended("failed"))).toEqual(["unfinished c: it ended as failed"]);
  expect(judge(STARTED, does("caller", "began"), does("stt", "began"))).toEqual([
    "unfinished c: it never ended",
    "unfinished c: tts was never served",
  ]);
});

test("a packet that must be kept is lost if no handler of the next step gets it", () => {
  const lastWords = packet("tts", "last words", 1);
  expect(check(sent("caller", word(1)), got("stt2", word(1)))).toEqual([]);
  expect(check(sent("caller", word(1)))).toEqual(["lost c: word 1 for stt"]);
  expect(check(sent("tts", lastWords))).toEqual(["lost c: last words 1 for caller"]);
  expect(check(sent("tts", lastWords), got("caller", { ...lastWords, sender: "tts2" }))).toEqual([]);
  expect(check(sent("stt", QUESTION))).toEqual([]);
});

test("a packet comes again only to a step's next handler, and in order", () => {
  const both = [got("stt", word(1)), got("stt", word(2))];
  expect(check(...both, got("stt2", word(1)), got("stt2", word(2)))).toEqual([]);
  expect(check(...both, got("stt", word(2)))).toEqual(["doubled c: word 2 for stt"]);
  expect(check(...both, got("stt", word(1)))).toEqual(["reordered c: word 1 for stt"]);
  expect(check(got("stt", word(2)), got("stt2", word(1)))).toEqual(["reordered c: word 1 for stt"]);
});

test("two handlers of a step may not both be heard for longer than a handover", () => {
  const heard = (sender: Handler, ...times: number[]): Entry[] =>
    times.map((sentAt, index) => got("tts", packet(sender, "transcript", index + 1, { sentAt })));
  expect(check(...heard("stt2", 5_000, 9_000), ...heard("stt", 0, 5_000 + HANDOVER_MS))).toEqual([]);
  expect(check(...heard("stt2", 5_000, 9_000), ...heard("stt", 0, 5_001 + HANDOVER_MS))).toEqual([
    "overlapped c: two handlers of stt",
  ]);
});

test("an input ends only after its sender has, and after the last packet", () => {
  const early = ["early c: the end of the input of stt"];
  const [said, closing, end] = [
    sent("caller", word(1)),
    does("caller", "closing"),
    does("stt", "input-ended"),
  ];
  expect(check(said, closing, got("stt", word(1)), end)).toEqual([]);
  expect(check(said, closing, end, got("stt2", word(1)))).toEqual(early);
  expect(check(said, got("stt", word(1)), end, closing)).toEqual(early);
});

test("a question and its answer are stale once a later interrupt has resolved", () => {
  expect(check(...ANSWERING, does("stt", "interrupting"), got("caller", frame(2)))).toEqual([]);
  expect(check(...ANSWERING, ...interrupt("stt"), got("caller", frame(2)))).toEqual(STALE_FRAME);
  expect(check(...ANSWERING, ...interrupt("stt2"), got("caller", frame(2)))).toEqual(STALE_FRAME);
  expect(check(sent("stt", QUESTION), ...interrupt("stt"), got("tts", QUESTION))).toEqual([
    "stale c: question 1 for tts",
  ]);
});

test("a question is not stale if it followed the interrupt's call, or a dead handler's is still on its way", () => {
  const during = [does("stt", "interrupting"), sent("stt", QUESTION), does("stt", "interrupted")];
  expect(check(...during, got("tts", QUESTION))).toEqual([]);
  expect(check(sent("stt", QUESTION), ...interrupt("stt2"), got("tts", QUESTION))).toEqual([]);
});

test("an interrupt that gave up waiting excuses only a handler that was there, until it is told", () => {
  const gaveUp = [...ANSWERING, ...interrupt("stt", HEARING_MS)];
  const told = entry({ type: "aborted", step: "caller", handler: "caller", question: "q" });
  expect(check(...gaveUp, got("caller", frame(2)))).toEqual([]);
  expect(check(...gaveUp, told, got("caller", frame(2)))).toEqual(STALE_FRAME);
  expect(check(...gaveUp, ...interrupt("stt"), got("caller", frame(2)))).toEqual(STALE_FRAME);
  expect(check(...gaveUp, does("tts2", "began", 9_000), got("tts2", QUESTION))).toEqual([
    "stale c: question 1 for tts",
  ]);
});

test("a fault that may break connections excuses a handler until it is told, in the calls that it met", () => {
  const atRisk: Entry = { kind: "connections-at-risk", time: 0 };
  const safe: Entry = { kind: "connections-safe", time: 0 };
  const told = entry({ type: "aborted", step: "caller", handler: "caller", question: "q" });
  const interrupted = [...ANSWERING, ...interrupt("stt")];
  const late = got("caller", frame(2));
  expect(check(atRisk, safe, ...interrupted, late)).toEqual([]);
  expect(judge(atRisk, ...SERVED, ...interrupted, late, ended())).toEqual([]);
  expect(check(atRisk, ...interrupted, told, late)).toEqual(STALE_FRAME);
  expect(judge(atRisk, safe, ...SERVED, ...interrupted, late, ended())).toEqual(STALE_FRAME);
});
