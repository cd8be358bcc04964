import { toFile } from "openai";
import type { ChatCompletionMessageParam } from "openai/resources";
import { engram } from "weir";
import { LLM, openai, STT, TTS } from "./api.ts";
import { CUE, isCue, lineSchema } from "./conversation.ts";
import { eachMessage } from "./each-message.ts";
import { framesOf } from "./frames.ts";
import { refundTool } from "./refund.ts";
import { sentencesOf } from "./sentences.ts";
import { speechIn } from "./voice-activity.ts";

const PROMPT = "You answer a shop's phone. Reply in a few short sentences that are easy to say aloud.";

/** Silences the agent when the caller starts to speak, and cues it when the caller stops. */
export const vad = engram({
  name: "vad",
  async run(input, output, ctx) {
    for await (const speech of speechIn(input)) {
      if (speech.type === "started") {
        await ctx.interrupt(["stt", "llm", "tts", "caller"]);
      } else {
        await output.send({ binary: { payload: speech.wav }, interruptible: false });
        await output.send({ payload: CUE });
      }
    }
  },
});

/** Turns each utterance into a line of the conversation. Other lines and cues pass through in order. */
export const stt = engram({
  name: "stt",
  run: (input, output, ctx) =>
    eachMessage(input, async ({ binary, payload, signal }) => {
      if (!binary) return output.send({ payload, interruptible: isCue(payload) });
      const file = await toFile(binary.payload, "speech.wav", { type: "audio/wav" });
      const { text } = await openai.audio.transcriptions.create({ ...STT, file }, { signal });
      console.log(`${ctx.run} caller: ${JSON.stringify(text)}`);
      if (text.trim()) await output.send({ payload: { role: "user", content: text }, interruptible: false });
    }),
});

/** Remembers each line, and answers at a cue. */
export const llm = engram({
  name: "llm",
  async run(input, output, ctx) {
    const messages: ChatCompletionMessageParam[] = [{ role: "system", content: PROMPT }];
    const tools = [refundTool(output)];
    await eachMessage(input, async ({ payload, signal }) => {
      if (!isCue(payload)) return void messages.push(lineSchema.parse(payload));
      if (messages.at(-1)?.role === "assistant") return;
      const answer = openai.chat.completions.runTools({ ...LLM, messages, tools, stream: true }, { signal });
      answer.on("message", (message) => messages.push(message));
      for await (const text of sentencesOf(answer)) {
        signal.throwIfAborted();
        console.log(`${ctx.run} agent: ${JSON.stringify(text)}`);
        await output.send({ payload: { text } });
      }
    });
  },
});

export const tts = engram({
  name: "tts",
  run: (input, output) =>
    eachMessage(input, async ({ payload, signal }) => {
      const request = { ...TTS, input: String(payload?.text), response_format: "pcm" } as const;
      const { body } = await openai.audio.speech.create(request, { signal });
      // The API's "pcm" is always 24 kHz.
      for await (const audio of framesOf(body ?? [], 24_000)) {
        signal.throwIfAborted();
        await output.send({ audio });
      }
    }),
});
