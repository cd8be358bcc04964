import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { formatAddress, listen } from "@weir/service";

export interface ReceivedCall {
  method: string;
  /** With its query. */
  path: string;
  headers: IncomingHttpHeaders;
  body: string;
  /** When it arrived, in Unix milliseconds. */
  time: number;
}

/** A status, or a whole response. */
export type Answer = number | { status: number; headers?: Record<string, string>; body?: string };

export interface Receiver {
  /** Without a final slash. */
  readonly url: string;
  /** Every call so far, answered or not, in order of arrival. */
  readonly calls: readonly ReceivedCall[];
  stop(): Promise<void>;
}

/** A webhook receiver on loopback. `answer` may take its time, or never settle. */
export async function startReceiver(
  answer: (call: ReceivedCall) => Answer | Promise<Answer> = (): Answer => 200,
): Promise<Receiver> {
  const calls: ReceivedCall[] = [];
  const receive = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const { method = "", url: path = "", headers } = request;
    const call = { method, path, headers, body: await text(request), time: Date.now() };
    calls.push(call);
    const given = await answer(call);
    if (typeof given === "number") response.writeHead(given).end();
    else response.writeHead(given.status, given.headers).end(given.body);
  };
  const server = createServer((request, response) => {
    receive(request, response).catch(() => response.destroy());
  });
  const address = await listen(server, { host: "127.0.0.1", port: 0 }, "the receiver's port");
  return {
    url: `http://${formatAddress(address)}`,
    calls,
    async stop(): Promise<void> {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}
