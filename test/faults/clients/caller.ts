import { setTimeout } from "node:timers/promises";
import type { EngramHandler } from "@weir/sdk";
import { messageOf, Notifier, pause } from "@weir/tasks";
import { LANES, laneName, runOnLane } from "../lanes.ts";
import { type Item, now } from "../ledger.ts";
import { CallHandler, SENTENCE, WORDS } from "./call-handler.ts";
import type { Client } from "./client.ts";

const WORD_EVERY_MS = 100;
/** How much of an answer the caller hears before it talks over it. */
const PATIENCE_MS = 300;
/** Slower than the frames come, so that an interrupt always finds some waiting. */
const PLAY_MS = 70;
const RETRY_MS = 100;

/** Makes one call after another in every lane. */
export async function makeCalls(client: Client): Promise<void> {
  await Promise.all(
    LANES.map(async (lane) => {
      for (let made = 0; ; made++) await makeCall(client, lane, made);
    }),
  );
}

async function makeCall(client: Client, lane: number, made: number): Promise<void> {
  const { weir, ledger, life } = client;
  const call = runOnLane("default", `call-${laneName(lane, life)}-${made + 1}`, lane);
  const itemOf = (word: number): Item => ({
    flow: "calls",
    lane: laneName(lane, life),
    number: made * WORDS + word,
  });
  ledger.append({ kind: "call", call, event: { type: "started" }, time: now() });
  const run = await insist(() => weir.runStory("call", { name: call }));
  let began = false;
  await insist(
    () =>
      weir.engram({ run: call, step: "caller" }, (...args) => {
        began = true;
        return converse(client, itemOf)(...args);
      }),
    () => !began,
  );
  for (;;) {
    const { phase, endTime } = await insist(() => run.state());
    if (endTime) return ledger.append({ kind: "call", call, event: { type: "ended", phase }, time: now() });
    await setTimeout(RETRY_MS);
  }
}

/**
 * Says a sentence, waits for its answer to begin, and talks over that. It hangs up without waiting for the last answer.
 * A word has arrived when its transcript has come back for the first time.
 */
function converse(client: Client, itemOf: (word: number) => Item): EngramHandler {
  return async (input, output, ctx) => {
    const handler = new CallHandler(client, "caller", output, ctx);
    const heard = new Set<number>();
    const answers = new Notifier();
    let answered = 0;
    const listening = handler.read(input, async ({ type, number }, signal) => {
      if (type === "frame") {
        answered = Math.max(answered, number);
        answers.notify();
        await pause(PLAY_MS, signal);
      }
      if (type !== "transcript" || heard.has(number)) return;
      heard.add(number);
      const item = itemOf(number);
      client.ledger.append({ kind: "arrived", ...item, identity: String(item.number), time: now() });
    });
    for (let number = 1; number <= WORDS; number++) {
      const time = now();
      await handler.send({ type: "word", number, kept: true });
      await output.flush();
      client.ledger.append({ kind: "told", ...itemOf(number), time });
      if (number === WORDS) break;
      const endsSentence = number % SENTENCE === 0;
      if (endsSentence) await answers.until(() => answered > number - SENTENCE, ctx.signal);
      await setTimeout(endsSentence ? PATIENCE_MS : WORD_EVERY_MS);
    }
    handler.noteClosing();
    await output.end();
    await listening;
  };
}

/** An outage can outlast the SDK's own retries of a request. */
async function insist<T>(request: () => Promise<T>, mayRepeat: () => boolean = () => true): Promise<T> {
  for (;;) {
    try {
      return await request();
    } catch (error) {
      if (!mayRepeat()) throw error;
      console.error(`${new Date().toISOString()} refused: ${messageOf(error)}`);
      await setTimeout(RETRY_MS);
    }
  }
}
