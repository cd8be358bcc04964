// The baseline: a plain connect-node server that forwards each run's packets from step a to step b in memory.
import { createServer } from "node:http2";
import { create } from "@bufbuild/protobuf";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import {
  type DataRequest,
  type DataResponse,
  DataResponseSchema,
  TransportConnectorService,
} from "@weir/proto/transport/v1/connector";
import { listen } from "@weir/service";
import { Channel } from "@weir/tasks";

const QUEUE = 1_000;
const queues = new Map<string, Channel<DataResponse>>();

async function forward(
  requests: AsyncIterable<DataRequest>,
  queue: Channel<DataResponse>,
  signal: AbortSignal,
): Promise<void> {
  for await (const { frame, metadata } of requests)
    await queue.send(create(DataResponseSchema, { frame, metadata }), signal);
}

const handler = connectNodeAdapter({
  compressMinBytes: Number.MAX_SAFE_INTEGER,
  routes: (router) =>
    router.service(TransportConnectorService, {
      async *data(requests, { requestHeader, signal }) {
        const run = requestHeader.get("storyrun-name") ?? "";
        const queue = queues.get(run) ?? new Channel<DataResponse>(QUEUE);
        queues.set(run, queue);
        if (requestHeader.get("current-step-id") === "a") await forward(requests, queue, signal);
        else yield* queue.read(signal);
      },
    }),
});

// The same windows as Weir's gateway.
const server = createServer({ maxSessionMemory: 256, settings: { initialWindowSize: 512 * 1024 } }, handler);
server.on("session", (session) => session.setLocalWindowSize(8 * 1024 * 1024));
const { port } = await listen(server, { host: "127.0.0.1", port: 0 }, "no flag");
console.log(`http://127.0.0.1:${port}`);
