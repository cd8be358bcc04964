import { createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { z } from "zod";

export const AUTH_TOKEN = "test-auth-token";
/** Only ever signed, never dialled: the tests stand where the proxy would. */
export const PUBLIC_URL = "https://phone.example.com";
export const NUMBERS = { From: "+15550100", To: "+15550199" };

const FRAME_MS = 20;
const FRAME_BYTES = 160;
const MULAW_SILENCE = 0xff;

export const newSid = (prefix: string): string => prefix + randomBytes(16).toString("hex");

/** As Twilio's security guide gives it: HMAC-SHA1 of the URL, then each field's name and value, sorted by name. */
export function sign(url: string, form: Record<string, string> = {}, token = AUTH_TOKEN): string {
  const fields = Object.keys(form)
    .sort()
    .map((name) => name + form[name]);
  return createHmac("sha1", token)
    .update(url + fields.join(""))
    .digest("base64");
}

export function postWebhook(
  port: number,
  form: Record<string, string>,
  headers: Record<string, string> = { "x-twilio-signature": sign(`${PUBLIC_URL}/voice`, form) },
): Promise<Response> {
  return fetch(`http://127.0.0.1:${port}/voice`, {
    method: "POST",
    headers,
    body: new URLSearchParams(form),
  });
}

export async function openStream(
  port: number,
  url: string,
  headers: Record<string, string> = { "x-twilio-signature": sign(url) },
): Promise<WebSocket> {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${new URL(url).pathname}`, { headers });
  await once(socket, "open");
  onTestFinished(() => socket.terminate());
  return socket;
}

const commandSchema = z.discriminatedUnion("event", [
  z.strictObject({
    event: z.literal("media"),
    streamSid: z.string(),
    media: z.object({ payload: z.base64().min(1) }),
  }),
  z.strictObject({ event: z.literal("mark"), streamSid: z.string(), mark: z.object({ name: z.string() }) }),
  z.strictObject({ event: z.literal("clear"), streamSid: z.string() }),
]);

/**
 * Twilio's end of a call, after its page "Media Streams - WebSocket Messages". It sends a frame every 20 ms, plays what
 * it is sent at that pace, and returns a mark when the audio before it has been played or cleared.
 */
export class TwilioCall {
  readonly socket: WebSocket;
  readonly run: string;
  /** Resolves to the WebSocket's close code. */
  readonly closed: Promise<number>;
  /** The mu-law that reached the caller's ear, and how many bytes each `clear` dropped. */
  readonly played: number[] = [];
  readonly cleared: number[] = [];
  marksPlayed = 0;
  readonly #ids: { accountSid: string; callSid: string };
  readonly #streamSid = newSid("MZ");
  readonly #toSay: number[] = [];
  /** Bytes of audio, and the names of marks. */
  #toPlay: (number | string)[] = [];
  #sequence = 0;
  #chunk = 0;

  static async dial(port: number): Promise<TwilioCall> {
    const ids = { accountSid: newSid("AC"), callSid: newSid("CA") };
    const response = await postWebhook(port, {
      AccountSid: ids.accountSid,
      CallSid: ids.callSid,
      ...NUMBERS,
    });
    const twiml = await response.text();
    const url = /<Connect><Stream url="(wss:[^"?]+)"/.exec(twiml)?.[1];
    if (!url) throw new Error(`The webhook did not connect a stream: ${twiml}`);
    const parameters = [...twiml.matchAll(/<Parameter name="(.*?)" value="(.*?)"/g)].map((match) =>
      match.slice(1),
    );
    return new TwilioCall(await openStream(port, url), ids, Object.fromEntries(parameters));
  }

  private constructor(
    socket: WebSocket,
    ids: { accountSid: string; callSid: string },
    customParameters: object,
  ) {
    this.socket = socket;
    this.run = ids.callSid.toLowerCase();
    this.#ids = ids;
    socket.on("message", (data) => this.#obey(String(data)));
    socket.send(JSON.stringify({ event: "connected", protocol: "Call", version: "1.0.0" }));
    const mediaFormat = { encoding: "audio/x-mulaw", sampleRate: 8000, channels: 1 };
    this.send("start", {
      ...ids,
      streamSid: this.#streamSid,
      tracks: ["inbound"],
      customParameters,
      mediaFormat,
    });
    const startedAt = performance.now();
    const clock = setInterval(() => {
      while (this.#chunk * FRAME_MS < performance.now() - startedAt) this.#tick();
    }, FRAME_MS);
    this.closed = once(socket, "close")
      .then(([code]) => code)
      .finally(() => clearInterval(clock));
  }

  say(mulaw: Uint8Array): void {
    for (const byte of mulaw) this.#toSay.push(byte);
  }

  hangUp(): void {
    this.send("stop", this.#ids);
    this.socket.close(1000);
  }

  send(event: string, body: object): void {
    const sequenceNumber = String(++this.#sequence);
    this.socket.send(JSON.stringify({ event, sequenceNumber, streamSid: this.#streamSid, [event]: body }));
  }

  #tick(): void {
    const frame = Buffer.alloc(FRAME_BYTES, MULAW_SILENCE);
    frame.set(this.#toSay.splice(0, FRAME_BYTES));
    const timestamp = String(this.#chunk++ * FRAME_MS);
    this.send("media", {
      track: "inbound",
      chunk: String(this.#chunk),
      timestamp,
      payload: frame.toString("base64"),
    });
    for (const item of this.#toPlay.splice(0, FRAME_BYTES)) {
      if (typeof item === "number") this.played.push(item);
      else this.#returnMark(item);
    }
  }

  #returnMark(name: string): void {
    this.marksPlayed++;
    this.send("mark", { name });
  }

  #obey(json: string): void {
    const command = commandSchema.parse(JSON.parse(json));
    if (command.streamSid !== this.#streamSid) throw new Error(`This is for another stream: ${json}`);
    if (command.event === "media") {
      for (const byte of Buffer.from(command.media.payload, "base64")) this.#toPlay.push(byte);
    } else if (command.event === "mark") {
      this.#toPlay.push(command.mark.name);
    } else {
      const marks = this.#toPlay.filter((item) => typeof item === "string");
      this.cleared.push(this.#toPlay.length - marks.length);
      this.#toPlay = [];
      for (const name of marks) this.send("mark", { name });
    }
  }
}
