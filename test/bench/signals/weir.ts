import { fromBinary } from "@bufbuild/protobuf";
import {
  type Broker,
  buckets,
  follow,
  parseLogSubject,
  partsOfKey,
  type Range,
  type StoredMessage,
  streamOfBucket,
  streams,
  subjects,
} from "@weir/broker";
import { StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { startBroker } from "../../launcher/broker.ts";
import { connectBroker } from "../../launcher/services.ts";
import type { Lifetime } from "../lifetime.ts";
import { type Layout, startWeir, type WeirServer } from "../weir-server.ts";
import { type Counters, Tally } from "./counters.ts";
import { type Item, orderCheck } from "./order.ts";
import { signalPublisher } from "./publisher.ts";

export interface WeirCounters extends Counters {
  server: WeirServer;
  broker: Broker;
}

/** A commit is heard of by following the runs' bucket, which delivers a record once it is on disk. */
export async function weirCounters(lifetime: Lifetime, layout: Layout): Promise<WeirCounters> {
  const server = await lifetime.keep(startWeir(layout));
  const { broker } = await lifetime.keep(connectBroker(server.broker));
  const env = { WEIR_URL: server.url, WEIR_TOKEN: server.token };
  const worker = lifetime.process(
    [process.execPath, "--import", "tsx", "test/bench/signals/weir-worker.ts"],
    env,
  );
  await worker.printed(/ready/);

  const tally = new Tally();
  tally.failWhenEnded(worker);
  const prefix = subjects.bucketKey(buckets.streamRuns, "");
  const range = { stream: streamOfBucket(buckets.streamRuns), filter: `${prefix}>` };
  consume(lifetime, broker, range, tally, ({ subject, data }) => {
    const checkpoint = fromBinary(StreamRunRecordSchema, data).subscriptions[0]?.checkpoint;
    if (checkpoint?.case !== "checkpointJson") return;
    const [, , run = ""] = partsOfKey(subject.slice(prefix.length));
    tally.committed(run, Number(Buffer.from(checkpoint.value).toString()));
  });
  return { server, broker, tally, send: await signalPublisher(lifetime, server.natsUrl) };
}

/** The same system, with each signal sent through the gateway by the SDK's `emit`. */
export function throughGateway({ server, tally }: WeirCounters): Counters {
  return { tally, send: (runId, item) => server.client.emit("bench", "add", item, { runId }) };
}

/** The limit: the same publishes to the same synced stream, and a consumer that counts in memory. */
export async function bareCounters(lifetime: Lifetime): Promise<Counters> {
  const server = await lifetime.keep(startBroker());
  const { broker } = await lifetime.keep(connectBroker(server));
  const tally = new Tally();
  const counts = new Map<string, number>();
  const checkOrder = orderCheck();
  consume(lifetime, broker, { stream: streams.signals, filter: ">" }, tally, ({ subject, data }) => {
    const address = parseLogSubject(subject);
    if (address.kind !== "signal") return;
    const item: Item = JSON.parse(Buffer.from(data).toString());
    checkOrder(address.runId, item);
    const count = (counts.get(address.runId) ?? 0) + 1;
    counts.set(address.runId, count);
    tally.committed(address.runId, count);
  });
  return { tally, send: await signalPublisher(lifetime, server.publisherUrl) };
}

function consume(
  lifetime: Lifetime,
  broker: Broker,
  range: Range,
  tally: Tally,
  take: (message: StoredMessage) => void,
): void {
  const stopping = new AbortController();
  const read = async (): Promise<void> => {
    for await (const group of follow(broker, range, stopping.signal)) group.forEach(take);
  };
  const reading = read().catch((error: unknown) => tally.fail(error));
  lifetime.atEnd(() => {
    stopping.abort();
    return reading;
  });
}
