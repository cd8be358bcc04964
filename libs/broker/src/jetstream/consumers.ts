// A consumer lives on one node and dies with it. Its reader keeps its own place, and makes another.
import {
  type ConsumerConfig,
  type ConsumerInfo,
  JetStreamApiCodes,
  JetStreamApiError,
} from "@nats-io/jetstream";
import { nuid } from "@nats-io/transport-node";
import { messageOf } from "@weir/tasks";
import type { Broker } from "../broker.ts";

/**
 * A cluster puts a consumer on a node of its own choice, and goes on choosing one that has died, from
 * which no answer comes. Further tries start at these times, without waiting for the first to time out.
 */
const FURTHER_TRIES_MS = [300, 600, 1_000, 1_500, 2_000];
/** How long the node of an old consumer gets to answer, before it is taken for dead. */
const NODE_SILENT_MS = 1_000;

type ConsumerName = Pick<ConsumerInfo, "stream_name" | "name">;

/** Creates a consumer with a new name that begins with `prefix`. Give it an `inactive_threshold`. */
export async function addConsumer(
  broker: Broker,
  stream: string,
  prefix: string,
  config: Partial<ConsumerConfig>,
): Promise<ConsumerInfo> {
  const names = new Set<string>();
  let timers: NodeJS.Timeout[] = [];
  try {
    const added = await new Promise<ConsumerInfo>((resolve, reject) => {
      const attempt = (): void => {
        const name = `${prefix}-${nuid.next()}`;
        names.add(name);
        broker.jsm.consumers.add(stream, { ...config, name, num_replicas: 1 }).then(resolve, reject);
      };
      attempt();
      if (broker.clustered) timers = FURTHER_TRIES_MS.map((ms) => setTimeout(attempt, ms));
    });
    names.delete(added.name);
    return added;
  } finally {
    for (const timer of timers) clearTimeout(timer);
    for (const name of names) discardConsumer(broker, { stream_name: stream, name });
  }
}

/** Not awaited: its node may be gone, and the broker expires the consumer anyway. */
export function discardConsumer(broker: Broker, { stream_name, name }: ConsumerName): void {
  if (!broker.up) return;
  broker.jsm.consumers
    .delete(stream_name, name)
    .catch((error: unknown) => broker.log.debug({ cause: messageOf(error) }, "left a consumer to expire"));
}

/** The answer to a request about one consumer. Undefined if the consumer is gone, or on a cluster its node. */
export function unlessGone<T>(broker: Broker, request: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = broker.clustered ? setTimeout(() => resolve(undefined), NODE_SILENT_MS) : undefined;
    request
      .then(resolve, (error: unknown) => (isGone(error) ? resolve(undefined) : reject(error)))
      .finally(() => clearTimeout(timer));
  });
}

const CONSUMER_OFFLINE = 10119;

function isGone(error: unknown): boolean {
  return (
    error instanceof JetStreamApiError &&
    [JetStreamApiCodes.ConsumerNotFound, CONSUMER_OFFLINE].includes(error.code)
  );
}
