import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamManager,
  jetstream,
  jetstreamManager,
  type StreamConfig,
} from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { Objm } from "@nats-io/obj";
import type { NatsConnection } from "@nats-io/transport-node";
import { messageOf, pause } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { gte } from "semver";
import { checkAccount, sizeStreams, tierOf } from "./account-limits.ts";
import { consumerLimitFor, raiseConsumerLimits } from "./consumer-limit.ts";
import { buckets, largeValueStore, streamOfBucket, streams } from "./names.ts";
import { mayUse, updateOf } from "./permissions.ts";
import { adviceFor, UnusableBrokerError } from "./refusal.ts";
import { bucketLayouts, STORED_STREAMS, streamLayouts } from "./stream-configs.ts";

export { UnusableBrokerError };

/** The format of everything Weir stores. A change that older code cannot read raises it. */
const FORMAT_VERSION = 1;
const FORMAT_KEY = "weir.format";

/** A refusal counts once it has come this often, because two services that create one stream at once can cause one. */
const REFUSALS_TO_GIVE_UP = 3;
const REFUSAL_PAUSE_MS = 250;
const FIRST_SERVER_WITH_CONSUMER_DEFAULT = "2.15.0";

export interface StorageOptions {
  replicas: number;
  /** The name of the service that asks. */
  service: string | undefined;
  log: Logger;
}

export interface Storage {
  /** Whether the stream of timers has a `max_bytes`. */
  timersHaveSize: boolean;
}

/**
 * Creates the streams and buckets that are missing. Any number of services may do so at once.
 * Data in another format is refused before anything is written. It throws `UnusableBrokerError`
 * if only an operator can help, and any other error if it is worth calling again.
 */
export async function ensureStorage(
  nats: NatsConnection,
  options: StorageOptions,
  signal: AbortSignal,
): Promise<Storage> {
  // With the client's own timeout: a cluster takes 4 s to list the streams while one has no leader.
  const jsm = await jetstreamManager(nats, { checkAPI: false });
  for (let refusals = 1; ; refusals++) {
    try {
      return await createMissing(nats, jsm, options);
    } catch (error) {
      const advice = adviceFor(error);
      if (advice === undefined) throw error;
      if (refusals === REFUSALS_TO_GIVE_UP)
        throw new UnusableBrokerError(`NATS refuses Weir's streams: ${messageOf(error)}. ${advice}`);
      await pause(REFUSAL_PAUSE_MS, signal);
    }
  }
}

/** For a cluster whose storage was whole before. Only the streams in memory can have vanished since. */
export async function hasMemoryStreams(jsm: JetStreamManager): Promise<boolean> {
  const names = [streamOfBucket(buckets.shards), streams.ingress.memory, streams.inbox.memory];
  try {
    const infos = await Promise.all(names.map((name) => jsm.streams.info(name)));
    return infos.every(({ config }) => config.metadata?.[FORMAT_KEY] === String(FORMAT_VERSION));
  } catch (error) {
    if (error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound) return false;
    throw error;
  }
}

async function createMissing(
  nats: NatsConnection,
  jsm: JetStreamManager,
  { replicas, service, log }: StorageOptions,
): Promise<Storage> {
  // This comes first, because it is the only request that is answered for an account without JetStream.
  const account = await jsm.getAccountInfo();
  const existing = await listStreams(jsm);
  const missing = STORED_STREAMS.filter(({ name }) => !existing.some((config) => config.name === name));
  checkAccount(account, replicas, existing, missing);
  const tier = tierOf(account, replicas);
  const sizes = sizeStreams(tier, replicas, existing, missing);
  const isMissing = (stream: string): boolean => missing.some(({ name }) => name === stream);

  const metadata = { [FORMAT_KEY]: String(FORMAT_VERSION) };
  for (const layout of streamLayouts.filter(({ name }) => isMissing(name))) {
    await jsm.streams.add({
      ...layout,
      metadata,
      num_replicas: replicas,
      max_consumers: consumerLimitFor(tier.limits),
      max_bytes: sizes.get(layout.name),
      // A full stream refuses a write, as buckets do. NATS does not allow that with schedules; see timer-quota.ts.
      discard: layout.allow_msg_schedules ? DiscardPolicy.Old : DiscardPolicy.New,
    });
  }
  const js = jetstream(nats);
  for (const { name, ...options } of bucketLayouts) {
    if (!isMissing(streamOfBucket(name))) continue;
    const max_bytes = sizes.get(streamOfBucket(name));
    // A direct get may be answered by a replica that lags, which compare-and-set cannot work from.
    await new Kvm(js).create(name, { ...options, metadata, replicas, max_bytes, allow_direct: false });
  }
  if (isMissing(largeValueStore.stream)) {
    const description = "Checkpoints and results that are too large for their run's record";
    const max_bytes = sizes.get(largeValueStore.stream);
    await new Objm(js).create(largeValueStore.bucket, { description, metadata, replicas, max_bytes });
  }

  const hasDefault = nats.info && gte(nats.info.version, FIRST_SERVER_WITH_CONSUMER_DEFAULT, { loose: true });
  if (hasDefault && mayUse(service, "publish", updateOf(streams.inbox.disk)))
    await raiseConsumerLimits(jsm, existing, tier.limits, log);
  const timers = existing.find(({ name }) => name === streams.timers);
  return { timersHaveSize: timers ? timers.max_bytes > 0 : sizes.has(streams.timers) };
}

/** Every stream of the account. It throws for one of Weir's that this version cannot read. */
async function listStreams(jsm: JetStreamManager): Promise<StreamConfig[]> {
  const configs: StreamConfig[] = [];
  for await (const { config } of jsm.streams.list()) {
    const format = config.metadata?.[FORMAT_KEY];
    if (format !== undefined || STORED_STREAMS.some(({ name }) => name === config.name))
      checkFormat(config.name, format);
    configs.push(config);
  }
  return configs;
}

function checkFormat(stream: string, format: string | undefined): void {
  if (format === String(FORMAT_VERSION)) return;
  throw new UnusableBrokerError(
    format === undefined
      ? `The broker has a stream ${stream} that Weir did not create. Remove it, or give Weir a NATS account of its own.`
      : `Stream ${stream} is in format ${format}, and this Weir reads format ${FORMAT_VERSION}. Upgrade Weir; the data is untouched.`,
  );
}
