import type { Lifetime } from "../lifetime.ts";
import { requirePeer } from "../peers/install.ts";
import { type Call, type Enqueue, idOf } from "./call.ts";

interface BullMq {
  Queue: new (
    name: string,
    options: object,
  ) => { add(name: string, data: Call, options: object): Promise<unknown>; close(): Promise<void> };
}

/** The job's id deduplicates, and the completed job is the history. */
export async function bullMqHooks(lifetime: Lifetime, url: string): Promise<Enqueue> {
  const port = await lifetime.port();
  const address = ["--bind", "127.0.0.1", "--port", String(port)];
  const storage = [
    "--dir",
    await lifetime.directory(),
    "--save",
    "",
    "--appendonly",
    "yes",
    "--appendfsync",
    "always",
  ];
  await lifetime.process(["redis-server", ...address, ...storage]).printed(/Ready to accept/);
  const worker = [
    process.execPath,
    "--import",
    "tsx",
    "test/bench/hooks/bullmq-worker.ts",
    String(port),
    url,
  ];
  await lifetime.process(worker).printed(/ready/);

  const { Queue }: BullMq = requirePeer("bullmq");
  const queue = new Queue("hooks", { connection: { host: "127.0.0.1", port } });
  lifetime.atEnd(() => queue.close());
  const retries = { attempts: 4, backoff: { type: "exponential", delay: 1_000 } };
  return (call) => queue.add("post", call, { jobId: idOf(call), ...retries });
}
