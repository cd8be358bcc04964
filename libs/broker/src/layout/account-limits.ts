// What Weir needs of a NATS account, and how it shares an account's bytes among its streams. docs/deployment.md has the same numbers.
import {
  type AccountLimits,
  type JetStreamAccountStats,
  type JetStreamUsageAccountLimits,
  StorageType,
  type StreamConfig,
} from "@nats-io/jetstream";
import { UnusableBrokerError } from "./refusal.ts";
import { STORED_STREAMS, type StoredStream } from "./stream-configs.ts";

const MIB = 1024 * 1024;
/** Holds one largest message. */
const SMALLEST_STREAM_BYTES = MIB;

/** NATS applies an account's `max_consumers` to each stream. This leaves the busiest one room for reads beside those that never end. */
export const LEAST_CONSUMERS = 20;

const MEDIA = {
  [StorageType.File]: {
    limit: "max_storage",
    cap: "storage_max_stream_bytes",
    settings: { limit: "max_file", cap: "disk_max_stream_bytes" },
    /** For an account that demands sizes and has no total. The server reserves them, and does not tell how much it has. */
    defaultBytes: 2048 * MIB,
  },
  [StorageType.Memory]: {
    limit: "max_memory",
    cap: "memory_max_stream_bytes",
    settings: { limit: "max_mem", cap: "memory_max_stream_bytes" },
    defaultBytes: 256 * MIB,
  },
} as const;

/** The part of an account that applies to streams with one number of replicas. */
export interface Tier extends Pick<JetStreamUsageAccountLimits, "limits" | "memory" | "storage"> {
  /** How many times a stream's bytes count against the limits, or 0 for a stream of another tier. */
  copies(replicas: number): number;
}

/** An account has either one set of limits, or one for each number of replicas. */
export function tierOf(account: JetStreamAccountStats, replicas: number): Tier {
  if (!account.tiers || Object.keys(account.tiers).length === 0) return { ...account, copies: (n) => n };
  const tier = account.tiers[`R${replicas}`];
  if (tier) return { ...tier, copies: (n) => Number(n === replicas) };
  throw new UnusableBrokerError(
    `The NATS account has no JetStream tier R${replicas}. Weir needs the tier of WEIR_NATS_REPLICAS for its streams, and R1 for its consumers.`,
  );
}

/** Throws for limits under which Weir cannot work, before it has created a part of its storage. */
export function checkAccount(
  account: JetStreamAccountStats,
  replicas: number,
  existing: readonly StreamConfig[],
  missing: readonly StoredStream[],
): void {
  const { limits, copies } = tierOf(account, replicas);
  const total = existing.filter(({ num_replicas }) => copies(num_replicas) > 0).length + missing.length;
  if (missing.length > 0 && limits.max_streams > 0 && total > limits.max_streams) {
    throw new UnusableBrokerError(
      `The NATS account allows ${limits.max_streams} streams, and Weir needs ${STORED_STREAMS.length} of its own. Raise the account's max_streams to ${total} or more.`,
    );
  }
  const consumers = tierOf(account, 1).limits.max_consumers;
  if (consumers > 0 && consumers < LEAST_CONSUMERS) {
    throw new UnusableBrokerError(
      `The NATS account allows ${consumers} consumers on a stream. Raise its max_consumers to ${LEAST_CONSUMERS} or more, and above the number of steps that are connected at once.`,
    );
  }
}

/** The `max_bytes` of each missing stream, by name: its share of what other streams have not reserved. Empty if the account demands none. */
export function sizeStreams(
  tier: Tier,
  replicas: number,
  existing: readonly StreamConfig[],
  missing: readonly StoredStream[],
): Map<string, number> {
  const sizes = new Map<string, number>();
  if (!tier.limits.max_bytes_required) return sizes;
  for (const storage of [StorageType.File, StorageType.Memory]) {
    const wanted = missing.filter((stream) => stream.storage === storage);
    if (wanted.length === 0) continue;
    const room = unreservedBytes(tier, replicas, storage, existing);
    const spare = room - wanted.length * SMALLEST_STREAM_BYTES;
    if (spare < 0) {
      const short = Math.ceil((-spare * tier.copies(replicas)) / MIB);
      throw new UnusableBrokerError(
        `The NATS account has too little ${storage} storage for Weir's streams. Raise its ${MEDIA[storage].settings.limit} by ${short} MiB or more.`,
      );
    }
    const cap = streamCap(tier.limits, storage);
    for (const { name, weight } of wanted) {
      const share = Math.floor((spare * weight) / sum(wanted.map((each) => each.weight)));
      sizes.set(name, Math.min(cap, SMALLEST_STREAM_BYTES + share));
    }
  }
  return sizes;
}

/** For one copy of each stream. */
function unreservedBytes(
  { limits, copies }: Tier,
  replicas: number,
  storage: StorageType,
  existing: readonly StreamConfig[],
): number {
  const { limit, defaultBytes } = MEDIA[storage];
  if (limits[limit] < 0) {
    const created = STORED_STREAMS.filter(({ name }) => existing.some((config) => config.name === name));
    const weigh = (all: readonly StoredStream[]): number =>
      sum(all.filter((stream) => stream.storage === storage).map(({ weight }) => weight));
    return Math.floor(defaultBytes * (1 - weigh(created) / weigh(STORED_STREAMS)));
  }
  const reserved = existing
    .filter((config) => config.storage === storage)
    .map(({ max_bytes, num_replicas }) => Math.max(max_bytes, 0) * copies(num_replicas));
  return Math.floor((limits[limit] - sum(reserved)) / copies(replicas));
}

function streamCap(limits: AccountLimits, storage: StorageType): number {
  const cap = limits[MEDIA[storage].cap];
  if (!(cap > 0)) return Number.POSITIVE_INFINITY;
  if (cap >= SMALLEST_STREAM_BYTES) return cap;
  throw new UnusableBrokerError(
    `The NATS account allows a stream ${cap} bytes, which is less than one message may take. Raise its ${MEDIA[storage].settings.cap} to 1 MiB or more.`,
  );
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}
