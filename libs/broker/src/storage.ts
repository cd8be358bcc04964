import type { JetStreamClient, JetStreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { Objm } from "@nats-io/obj";
import { bucketLayouts, streamLayouts } from "./layout.ts";
import { largeValueStore, streamOfBucket } from "./names.ts";

/** The format of everything Weir stores. A change that older code cannot read raises it. */
const FORMAT_VERSION = 1;
const FORMAT_KEY = "weir.format";

/** The broker is reachable but Weir cannot work with it, and waiting will not help. */
export class UnusableBrokerError extends Error {}

/**
 * Creates the streams and buckets that are missing. Any number of services may do so at once.
 * Data in another format is refused before anything is written.
 */
export async function ensureStorage(
  js: JetStreamClient,
  jsm: JetStreamManager,
  replicas: number,
): Promise<void> {
  const formats = new Map<string, string | undefined>();
  for await (const { config } of jsm.streams.list()) formats.set(config.name, config.metadata?.[FORMAT_KEY]);

  const ours = [
    ...streamLayouts.map(({ name }) => name),
    ...bucketLayouts.map(({ name }) => streamOfBucket(name)),
    largeValueStore.stream,
  ];
  for (const [name, format] of formats) {
    if (format !== undefined || ours.includes(name)) checkFormat(name, format);
  }

  const metadata = { [FORMAT_KEY]: String(FORMAT_VERSION) };
  for (const layout of streamLayouts) {
    if (!formats.has(layout.name)) await jsm.streams.add({ ...layout, metadata, num_replicas: replicas });
  }
  for (const { name, ...options } of bucketLayouts) {
    if (formats.has(streamOfBucket(name))) continue;
    // A direct get may be answered by a replica that lags, which compare-and-set cannot work from.
    await new Kvm(js).create(name, { ...options, metadata, replicas, allow_direct: false });
  }
  if (!formats.has(largeValueStore.stream)) {
    const description = "Checkpoints and results that are too large for their run's record";
    await new Objm(js).create(largeValueStore.bucket, { description, metadata, replicas });
  }
}

function checkFormat(stream: string, format: string | undefined): void {
  if (format === String(FORMAT_VERSION)) return;
  throw new UnusableBrokerError(
    format === undefined
      ? `The broker has a stream ${stream} that Weir did not create. Remove it, or give Weir a NATS account of its own.`
      : `Stream ${stream} is in format ${format}, and this Weir reads format ${FORMAT_VERSION}. Upgrade Weir; the data is untouched.`,
  );
}
