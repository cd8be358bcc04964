import { randomUUID } from "node:crypto";
import { engram } from "@weir/sdk";
import { pause } from "@weir/tasks";
import type { CallPacket } from "../call-events.ts";
import { CallHandler, isQuestion, WORDS } from "./call-handler.ts";
import type { Client } from "./client.ts";

/** No interrupt follows it, so its answer must arrive in full. */
const LAST_QUESTION = WORDS - 1;
/** An answer goes on until it is interrupted, also on a slow machine. The last is short, so the call ends soon. */
const FRAMES = { interrupted: 100, last: 5 };
const BURST = 5;
const BURST_EVERY_MS = 200;

/** Serves the steps `stt` and `tts` of every call. */
export async function serveCalls(client: Client): Promise<void> {
  const stt = engram({
    name: "stt",
    async run(input, output, ctx): Promise<void> {
      const handler = new CallHandler(client, "stt", output, ctx);
      if (await handler.read(input, (word) => transcribe(handler, word))) await sayLastWords(handler);
    },
  });
  const tts = engram({
    name: "tts",
    async run(input, output, ctx): Promise<void> {
      const handler = new CallHandler(client, "tts", output, ctx);
      if (await handler.read(input, (packet, signal) => speak(handler, packet, signal)))
        await sayLastWords(handler);
    },
  });
  await client.weir.serve([stt, tts]);
}

async function transcribe(handler: CallHandler, { number }: CallPacket): Promise<void> {
  await handler.send({ type: "transcript", number, kept: true });
  if (!isQuestion(number)) return;
  const question = randomUUID().slice(0, 8);
  // The question is sent before the interrupt has resolved, and must outlast it.
  await Promise.all([
    handler.interrupt(["tts", "caller"]),
    handler.send({ type: "question", number, question, kept: true }),
  ]);
}

async function speak(handler: CallHandler, packet: CallPacket, signal: AbortSignal): Promise<void> {
  const { type, number, question, kept } = packet;
  if (type === "transcript") await handler.send({ type, number, kept });
  if (type !== "question") return;
  const isLast = number === LAST_QUESTION;
  const parts = isLast ? FRAMES.last : FRAMES.interrupted;
  for (let part = 1; part <= parts && !signal.aborted; part++) {
    await handler.send({ type: "frame", number, part, question, kept: isLast || part === 1 });
    if (part % BURST === 0 && part < parts) await pause(BURST_EVERY_MS, signal);
  }
}

async function sayLastWords(handler: CallHandler): Promise<void> {
  await handler.send({ type: "last words", number: 1, kept: true });
  handler.noteClosing();
}
