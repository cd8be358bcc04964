import { once } from "node:events";
import { Weir } from "weir";
import type { WebSocket } from "ws";
import { bridge } from "./bridge.ts";
import { MediaStream } from "./media-stream.ts";
import { phoneServer } from "./server.ts";
import { readSettings } from "./settings.ts";

async function takeCall(weir: Weir, story: string, socket: WebSocket, callSid: string): Promise<void> {
  const run = callSid.toLowerCase();
  const phone = new MediaStream(socket);
  console.log(`${run} began.`);
  await bridge(weir, story, run, phone).then(
    () => console.log(`${run} ended.`),
    (error: Error) => console.error(`${run} failed: ${error.message}`),
  );
  phone.hangUp();
}

async function main(): Promise<void> {
  const settings = readSettings(process.env);
  const weir = new Weir();
  const calls = new Set<Promise<void>>();
  const server = phoneServer(settings, (socket, callSid) => {
    const call = takeCall(weir, settings.story, socket, callSid).finally(() => calls.delete(call));
    calls.add(call);
  });
  await once(server.listen(settings.port, settings.host), "listening");
  const address = server.address();
  const port = typeof address === "object" ? address?.port : settings.port;
  console.log(`Listening on port ${port}. Point your number's webhook at ${settings.publicOrigin}/voice.`);

  await once(process, "SIGTERM");
  server.close();
  await Promise.all(calls);
  await weir.close();
}

await main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
