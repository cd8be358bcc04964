import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { z } from "zod";

const bodySchema = z.object({ run: z.string(), results: z.record(z.string(), z.unknown()) });

/** What hooks.yaml posts. */
export type HookBody = z.infer<typeof bodySchema>;

export interface Receiver {
  url: string;
  /** Waits for the hook of this run, or returns it if it came already. */
  bodyFor(run: string, signal: AbortSignal): Promise<HookBody>;
  close(): void;
}

/** Stands in for your backend: an HTTP server on a free loopback port. */
export async function startReceiver(): Promise<Receiver> {
  // Keyed by run, because a hook is delivered at least once and so may repeat.
  const bodies = new Map<string, HookBody>();
  const arrivals = new EventEmitter();
  const server = createServer((request, response) => {
    json(request)
      .then((posted) => {
        const body = bodySchema.parse(posted);
        bodies.set(body.run, body);
        response.writeHead(204).end(() => arrivals.emit("body"));
      })
      .catch(() => response.writeHead(400).end("Expected JSON with run and results.\n"));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = z.object({ port: z.number() }).parse(server.address());

  return {
    url: `http://127.0.0.1:${port}/summaries`,
    async bodyFor(run, signal): Promise<HookBody> {
      for (;;) {
        const body = bodies.get(run);
        if (body) return body;
        await once(arrivals, "body", { signal });
      }
    },
    close: () => server.close().closeAllConnections(),
  };
}
