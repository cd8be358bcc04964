import { on } from "node:events";
import type { WebSocket } from "ws";
import { z } from "zod";

const eventSchema = z.object({
  event: z.string(),
  start: z
    .object({ streamSid: z.string(), customParameters: z.record(z.string(), z.string()).default({}) })
    .optional(),
  media: z.object({ payload: z.base64() }).optional(),
  mark: z.object({ name: z.string() }).optional(),
});
type TwilioEvent = z.infer<typeof eventSchema>;

/** Mu-law at 8 kHz has one byte for each sample. */
const BYTES_PER_MS = 8;
/** Twilio sends audio all the time, also while nobody speaks, so a silent socket is a dead one. */
const SILENCE_LIMIT_MS = 30_000;
/** A mark that is this much later than the end of the queued audio is taken for lost. */
const MARK_SLACK_MS = 30_000;

/** One call's WebSocket, in Twilio's Media Streams protocol. Twilio queues the audio and plays it in order. */
export class MediaStream {
  readonly #socket: WebSocket;
  readonly #messages: AsyncIterable<unknown[]>;
  readonly #silence: NodeJS.Timeout;
  #streamSid = "";
  #playsUntil = 0;

  constructor(socket: WebSocket) {
    this.#socket = socket;
    this.#messages = on(socket, "message", { close: ["close"], highWaterMark: 500 });
    this.#silence = setTimeout(() => socket.terminate(), SILENCE_LIMIT_MS);
    socket.on("message", () => this.#silence.refresh());
    socket.on("close", () => clearTimeout(this.#silence));
    // A reader of the messages gets the error. With no listener, a later one would end the process.
    socket.on("error", () => socket.terminate());
  }

  /** Waits for the stream to start, and returns the parameters that the webhook gave it. */
  async start(): Promise<Record<string, string>> {
    for await (const { start } of this.#events()) {
      if (!start) continue;
      this.#streamSid = start.streamSid;
      return start.customParameters;
    }
    throw new Error("The stream ended before it started.");
  }

  /** What the caller says, as mu-law, until either side hangs up. */
  async *audio(): AsyncGenerator<Uint8Array> {
    for await (const { media, mark } of this.#events()) {
      if (media) yield Buffer.from(media.payload, "base64");
      if (mark?.name === "goodbye") return;
    }
  }

  play(mulaw: Uint8Array): void {
    if (mulaw.length === 0) return;
    this.#send({ event: "media", media: { payload: Buffer.from(mulaw).toString("base64") } });
    this.#playsUntil = Math.max(this.#playsUntil, performance.now()) + mulaw.length / BYTES_PER_MS;
  }

  /** Drops what Twilio has queued and not yet played. */
  clear(): void {
    this.#send({ event: "clear" });
    this.#playsUntil = 0;
  }

  /** Ends `audio()` once the queued audio has been played, which is when Twilio returns a mark. */
  endAfterPlaying(): void {
    this.#send({ event: "mark", mark: { name: "goodbye" } });
    const queuedMs = Math.max(0, this.#playsUntil - performance.now());
    setTimeout(() => this.hangUp(), queuedMs + MARK_SLACK_MS).unref();
  }

  hangUp(): void {
    // A socket that was paused for a slow reader would never read the other side's close.
    this.#socket.removeAllListeners("message").resume();
    this.#socket.close(1000);
  }

  #send(message: object): void {
    this.#socket.send(JSON.stringify({ ...message, streamSid: this.#streamSid }));
  }

  async *#events(): AsyncGenerator<TwilioEvent> {
    // Not `for await`, which would close the messages when start() has read its part of them.
    const messages = this.#messages[Symbol.asyncIterator]();
    for (let next = await messages.next(); !next.done; next = await messages.next()) {
      const event = parseEvent(String(next.value[0]));
      if (event.event === "stop") return;
      yield event;
    }
  }
}

function parseEvent(json: string): TwilioEvent {
  try {
    return eventSchema.parse(JSON.parse(json));
  } catch {
    throw new Error(`This is not a Media Streams message: ${JSON.stringify(json.slice(0, 100))}`);
  }
}
