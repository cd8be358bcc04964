import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, writeFile } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { join } from "node:path";
import { buffer, json } from "node:stream/consumers";
import { setImmediate as nextTurn } from "node:timers/promises";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";
import { z } from "zod";
import { bytesOf, resampled, samplesOf } from "./audio.ts";

const run = promisify(execFile);
const KEY = "test-key";
const MODEL = "/usr/share/pocketsphinx/model/en-us";

const messageSchema = z.object({
  role: z.enum(["system", "user", "assistant", "tool"]),
  content: z.string().nullable(),
  tool_call_id: z.string().optional(),
});
const chatSchema = z.object({
  model: z.literal("script"),
  stream: z.literal(true),
  messages: z.array(messageSchema),
  tools: z.tuple([z.object({ function: z.object({ name: z.literal("refund") }) })]),
});
const speechSchema = z.object({
  model: z.literal("espeak-ng"),
  voice: z.string(),
  input: z.string().min(1),
  response_format: z.literal("pcm"),
});
const uploadSchema = z.object({ model: z.literal("pocketsphinx"), file: z.file() });
type ChatMessage = z.infer<typeof messageSchema>;

export interface ModelServer {
  /** The settings of examples/voice-agent. */
  env: Record<string, string>;
  transcripts: string[];
  chats: { messages: ChatMessage[]; aborted: boolean }[];
  spoken: { text: string; pcm: Buffer }[];
  /** Makes transcriptions wait until the returned function is called. */
  holdTranscripts(): () => void;
}

export const LONG_SENTENCE = `This will take a while, ${"and then a while longer, ".repeat(12)}so do sit down.`;

/** What the "model" does: it says a text, says one and then never finishes, or calls the tool. */
function script({ role, content }: ChatMessage): { text?: string; endless?: boolean; euros?: number } {
  if (role === "tool") return { text: "I have asked a supervisor." };
  if (content?.includes("declined")) return { text: `${content} But`, endless: true };
  if (role === "system") return { text: `I have news. ${content}` };
  if (content?.includes("thirty three")) return { euros: 33 };
  if (content?.includes("something")) return { text: `${LONG_SENTENCE} And`, endless: true };
  return { text: `You said ${content}. Anything else?` };
}

/** The batch decoder adapts to the whole utterance first. The continuous one makes nothing of a phone's narrow band. */
async function recognise(wav: Buffer, directory: string, signal: AbortSignal): Promise<string> {
  const cwd = await mkdtemp(join(directory, "utterance-"));
  await writeFile(join(cwd, "speech.wav"), wav);
  await writeFile(join(cwd, "list"), "speech\n");
  const model = `-hmm ${MODEL}/en-us -lm ${MODEL}/en-us.lm.bin -dict ${MODEL}/cmudict-en-us.dict`;
  const files = "-adcin yes -adchdr 44 -cepdir . -cepext .wav -ctl list -hyp words -logfn log";
  await run("pocketsphinx_batch", `${model} ${files}`.split(" "), { cwd, signal });
  // The words are followed by their name and score, in brackets.
  return (await readFile(join(cwd, "words"), "utf8")).replace(/\(.*/, "").trim();
}

/** Serves OpenAI's API on loopback until the test ends, with pocketsphinx, a script and espeak-ng as its models. */
export async function startModelServer(directory: string): Promise<ModelServer> {
  const seen: Omit<ModelServer, "env" | "holdTranscripts"> = { transcripts: [], chats: [], spoken: [] };
  const closing = new AbortController();
  const { signal } = closing;
  let held: Promise<unknown> | undefined;
  function holdTranscripts(): () => void {
    const gate = new EventTarget();
    held = once(gate, "open");
    return () => gate.dispatchEvent(new Event("open"));
  }

  async function transcribe(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const headers = { "content-type": String(request.headers["content-type"]) };
    const form = await new Response(await buffer(request), { headers }).formData();
    const { file } = uploadSchema.parse({ model: form.get("model"), file: form.get("file") });
    const text = await recognise(Buffer.from(await file.arrayBuffer()), directory, signal);
    await held;
    seen.transcripts.push(text);
    response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify({ text }));
  }

  async function chat(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { messages } = chatSchema.parse(await json(request));
    const { text = "", endless, euros } = script(messageSchema.parse(messages.at(-1)));
    const record = { messages, aborted: false };
    const id = `chat-${seen.chats.push(record)}`;
    response.on("close", () => {
      record.aborted = !response.writableEnded;
    });
    response.writeHead(200, { "content-type": "text/event-stream" });
    const send = (delta: object, finish_reason: string | null = null): void => {
      const chunk = { id, object: "chat.completion.chunk", choices: [{ index: 0, delta, finish_reason }] };
      response.write(`data: ${JSON.stringify(chunk)}\n\n`);
    };
    send({ role: "assistant" });
    for (const content of text.match(/\s*\S+/g) ?? []) send({ content });
    if (endless) return;
    if (euros) {
      send({ tool_calls: [{ index: 0, id: `${id}-tool`, type: "function", function: { name: "refund" } }] });
      for (const part of ['{"euros"', `:${euros}}`])
        send({ tool_calls: [{ index: 0, function: { arguments: part } }] });
    }
    send({}, euros ? "tool_calls" : "stop");
    response.end("data: [DONE]\n\n");
  }

  async function speak(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { input, voice } = speechSchema.parse(await json(request));
    const options = { encoding: "buffer", maxBuffer: 2 ** 24, signal } as const;
    const { stdout } = await run("espeak-ng", ["--stdout", "-v", voice, "--", input], options);
    // It writes 22,050 Hz, after a 44-byte header.
    const pcm = bytesOf(resampled(samplesOf(stdout.subarray(44)), 22_050, 24_000));
    seen.spoken.push({ text: input, pcm });
    response.writeHead(200, { "content-type": "audio/pcm" });
    // An odd size, since a network may split a sample.
    for (let at = 0; at < pcm.length; at += 4001) {
      response.write(pcm.subarray(at, at + 4001));
      await nextTurn();
    }
    response.end();
  }

  const routes = new Map([
    ["POST /v1/audio/transcriptions", transcribe],
    ["POST /v1/chat/completions", chat],
    ["POST /v1/audio/speech", speak],
  ]);
  const server = createServer((request, response) => {
    const refuse = (status: number, message: string): void =>
      void response
        .writeHead(status, { "content-type": "application/json" })
        .end(JSON.stringify({ error: { message } }));
    const route = routes.get(`${request.method} ${request.url}`);
    if (request.headers.authorization !== `Bearer ${KEY}`) refuse(401, "Incorrect API key");
    else if (!route) refuse(404, "No such route");
    else route(request, response).catch((error: Error) => refuse(400, error.message));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    closing.abort();
    server.close().closeAllConnections();
  });

  const { port } = z.object({ port: z.number() }).parse(server.address());
  const env = {
    OPENAI_BASE_URL: `http://127.0.0.1:${port}/v1`,
    OPENAI_API_KEY: KEY,
    STT_MODEL: "pocketsphinx",
    LLM_MODEL: "script",
    TTS_MODEL: "espeak-ng",
    TTS_VOICE: "en-us",
  };
  return { env, holdTranscripts, ...seen };
}
