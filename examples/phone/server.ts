import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { parse } from "node:querystring";
import { text } from "node:stream/consumers";
import twilio from "twilio";
import { type WebSocket, WebSocketServer } from "ws";
import type { Settings } from "./settings.ts";

/** Twilio's forms and messages are a few kilobytes at most. */
const MAX_BYTES = 64 * 1024;
const STREAM_PATH = /^\/stream\/(CA[0-9a-f]{32})$/;

/** Answers Twilio's webhook at /voice, and hands over the WebSocket that Twilio then opens for the call. */
export function phoneServer(
  { authToken, publicOrigin }: Settings,
  onCall: (socket: WebSocket, callSid: string) => void,
): Server {
  const streamOrigin = publicOrigin.replace("https:", "wss:");

  /** Twilio signs the URL that it asked for, which is not the one that a server behind a proxy sees. */
  function isSigned(request: IncomingMessage, url: string, form = {}): boolean {
    return twilio.validateRequest(authToken, String(request.headers["x-twilio-signature"]), url, form);
  }

  async function answerWebhook(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refuse = (status: number, reason: string): void =>
      void response
        .writeHead(status, { "content-type": "text/plain", connection: "close" })
        .end(`${reason}\n`);
    if (request.method !== "POST" || request.url?.split("?")[0] !== "/voice")
      return refuse(404, "The webhook is POST /voice.");
    if (!(Number(request.headers["content-length"]) <= MAX_BYTES))
      return refuse(413, `The form needs a Content-Length of at most ${MAX_BYTES}.`);
    const form = parse(await text(request));
    if (!isSigned(request, publicOrigin + request.url, form))
      return refuse(403, "The signature is wrong. Check TWILIO_AUTH_TOKEN and PUBLIC_URL.");

    // The handshake's signature covers only its URL. With the call in the URL, it opens no other call.
    const path = `/stream/${form.CallSid}`;
    if (!STREAM_PATH.test(path)) return refuse(400, "The form has no valid CallSid.");
    const twiml = new twilio.twiml.VoiceResponse();
    const stream = twiml.connect().stream({ url: streamOrigin + path });
    stream.parameter({ name: "from", value: String(form.From ?? "") });
    stream.parameter({ name: "to", value: String(form.To ?? "") });
    // Twilio comes to this when the WebSocket closes.
    twiml.hangup();
    response.writeHead(200, { "content-type": "text/xml" }).end(twiml.toString());
  }

  const sockets = new WebSocketServer({ noServer: true, maxPayload: MAX_BYTES });
  return createServer((request, response) => {
    answerWebhook(request, response).catch((error: Error) => {
      console.error(`A webhook request failed: ${error.message}`);
      response.destroy();
    });
  }).on("upgrade", (request, socket, head) => {
    const callSid = STREAM_PATH.exec(request.url ?? "")?.[1];
    const url = streamOrigin + request.url;
    // Twilio's security guide says that a handshake's URL may be signed with a slash at its end.
    if (callSid && (isSigned(request, url) || isSigned(request, `${url}/`))) {
      sockets.handleUpgrade(request, socket, head, (opened) => onCall(opened, callSid));
    } else {
      socket.on("error", () => socket.destroy());
      socket.end("HTTP/1.1 403 Forbidden\r\nConnection: close\r\n\r\n", () => socket.destroy());
    }
  });
}
