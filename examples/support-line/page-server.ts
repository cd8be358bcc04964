import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, type IncomingMessage } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import { z } from "zod";
import type { Line } from "./line.ts";

/** Speech from a microphone whose gain and noise the browser looks after. */
const MICROPHONE_THRESHOLD = 0.02;

export interface PageServer {
  /** The gateway must allow it, with --allow-origin. */
  origin: string;
  /** Begins to put callers through to `line`. */
  connectTo(line: Line): void;
  close(): void;
}

interface Reply {
  status: number;
  type: string;
  body: string;
}

/** Stands in for your web backend: it serves the page, starts a run for each call, and makes the caller's tokens. */
export async function startPageServer(directory: string, port: number): Promise<PageServer> {
  const files = new Map([
    ["/", { type: "text/html", path: join(directory, "page/index.html") }],
    ["/talk.js", { type: "text/javascript", path: join(directory, "page/talk.js") }],
    ["/view.js", { type: "text/javascript", path: join(directory, "page/view.js") }],
    ["/weir.js", { type: "text/javascript", path: createRequire(import.meta.url).resolve("weir/browser") }],
  ]);
  const runs = new Set<string>();
  let line: Line | undefined;

  const answer = async ({ method, url = "", headers }: IncomingMessage): Promise<Reply> => {
    // Another site can point its own name at this address, but cannot choose the Host or the Origin that a browser sends.
    if (`http://${headers.host}` !== origin) return text(403, `Open ${origin} instead.`);
    const file = files.get(url);
    if (file) return { status: 200, type: file.type, body: await readFile(file.path, "utf8") };
    if (method !== "POST") return text(404, "There is no such page.");
    // Your backend checks here who the user is.
    if (headers.origin !== origin) return text(403, "Only this server's own page may call.");
    if (!line) return text(503, "The line is not open yet.");
    if (url === "/calls") {
      const run = await startCall(line);
      runs.add(run);
      return json({ url: line.weir.url, run });
    }
    const run = /^\/calls\/([\w-]+)\/token$/.exec(url)?.[1];
    if (!run || !runs.has(run)) return text(404, "There is no such call.");
    return json({ token: await line.weir.storyRun(run).stepToken("caller") });
  };
  const server = createServer(async (request, response) => {
    const { status, type, body } = await answer(request).catch((error: Error) => text(500, error.message));
    const headers = {
      "content-type": `${type}; charset=utf-8`,
      "x-frame-options": "DENY",
      "cache-control": "no-store",
    };
    response.writeHead(status, headers).end(body);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  const origin = `http://127.0.0.1:${z.object({ port: z.number() }).parse(server.address()).port}`;

  return {
    origin,
    connectTo(opened): void {
      line = opened;
    },
    close: () => server.close().closeAllConnections(),
  };
}

async function startCall(line: Line): Promise<string> {
  const { name: run } = await line.startCall(MICROPHONE_THRESHOLD);
  line.report({ type: "dialled", run });
  line.followUp(run).catch((error: Error) => {
    if (!line.signal.aborted) console.error(`Could not follow ${run} up: ${error.message}`);
  });
  return run;
}

function text(status: number, body: string): Reply {
  return { status, type: "text/plain", body };
}

function json(value: object): Reply {
  return { status: 200, type: "application/json", body: JSON.stringify(value) };
}
