import { once } from "node:events";
import { createServer } from "node:http";
import { Notifier } from "@weir/tasks";
import type { Lifetime } from "../lifetime.ts";
import type { Call } from "./call.ts";

/** Only bounds a failure. */
const STALLED_MS = 30_000;

export interface Receiver {
  url: string;
  /** Waits until `count` calls have come in all. Throws if one came twice or out of its run's order. */
  until(count: number): Promise<void>;
}

export async function startReceiver(lifetime: Lifetime): Promise<Receiver> {
  const changed = new Notifier();
  const failed = new AbortController();
  const last = new Map<string, number>();
  let received = 0;
  const take = ({ run, number }: Call): void => {
    const before = last.get(run) ?? 0;
    if (number !== before + 1) failed.abort(new Error(`run ${run} got call ${number} after ${before}`));
    last.set(run, number);
    received++;
    changed.notify();
  };
  const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    let body = "";
    request.setEncoding("utf8").on("data", (chunk: string) => {
      body += chunk;
    });
    request.on("end", () => {
      take(JSON.parse(body));
      response.writeHead(204).end();
    });
  });
  const port = await lifetime.port();
  await once(server.listen(port, "127.0.0.1"), "listening");
  lifetime.atEnd(() => server.close().closeAllConnections());
  return {
    url: `http://127.0.0.1:${port}`,
    async until(count): Promise<void> {
      const reached = await changed.until(() => received >= count, failed.signal, STALLED_MS);
      failed.signal.throwIfAborted();
      if (!reached) throw new Error(`${count - received} webhooks never came`);
    },
  };
}
