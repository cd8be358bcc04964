// A BullMQ worker that posts each job. Its arguments are Redis's port and the receiver's URL.
import { request } from "undici";
import { requirePeer } from "../peers/install.ts";
import type { Call } from "./call.ts";

interface Job {
  id: string;
  data: Call;
}

interface BullMq {
  Worker: new (
    name: string,
    work: (job: Job) => Promise<unknown>,
    options: object,
  ) => { waitUntilReady(): Promise<unknown> };
}

const [port, url = ""] = process.argv.slice(2);
const { Worker }: BullMq = requirePeer("bullmq");

async function post({ id, data }: Job): Promise<number> {
  const headers = { "content-type": "application/json", "x-scion-hook-id": id };
  const { statusCode, body } = await request(url, { method: "POST", headers, body: JSON.stringify(data) });
  await body.dump();
  if (statusCode >= 300) throw new Error(`the receiver answered ${statusCode}`);
  return statusCode;
}

const connection = { host: "127.0.0.1", port: Number(port) };
await new Worker("hooks", post, {
  connection,
  concurrency: 256,
}).waitUntilReady();
console.log("ready");
