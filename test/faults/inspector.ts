import { fromBinary } from "@bufbuild/protobuf";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect, type NatsConnection } from "@nats-io/transport-node";
import { buckets, SHARD_COUNT, streamOfBucket, subjects } from "@weir/broker";
import { ShardTableSchema } from "@weir/proto/weir/v1/shard";
import { messageOf } from "@weir/tasks";
import type { Cluster } from "../launcher/cluster.ts";
import { SHARDED } from "./topology.ts";

const FILLER = "FILLER";

/** Looks into the cluster and fills it, past the proxies and on a connection that lasts for one action. */
export class Inspector {
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** The services whose shards are not shared equally by two replicas. */
  unevenServices(): Promise<string[]> {
    return this.#use(async (nats) => {
      const { streams } = await jetstreamManager(nats, { checkAPI: false, timeout: 1_000 });
      const uneven: string[] = [];
      for (const service of SHARDED) {
        const query = { last_by_subj: subjects.bucketKey(buckets.shards, service) };
        const stored = await streams.getMessage(streamOfBucket(buckets.shards), query);
        const { members, owners } = fromBinary(ShardTableSchema, stored?.data ?? new Uint8Array());
        const shares = members.map((member) => owners.filter((owner) => owner === member).length);
        if (shares.join() !== [SHARD_COUNT / 2, SHARD_COUNT / 2].join()) uneven.push(service);
      }
      return uneven;
    }).catch((error: unknown) => [messageOf(error)]);
  }

  /** The streams that lack a leader or a current copy, and so would not outlast another fault. */
  weakStreams(): Promise<string[]> {
    return this.#use(async (nats) => {
      const { streams } = await jetstreamManager(nats, { checkAPI: false });
      const weak: string[] = [];
      for await (const { config, cluster } of streams.list()) {
        const copies = cluster?.replicas?.filter(({ current }) => current).length;
        if (!cluster?.leader || copies !== 2) weak.push(config.name);
      }
      return weak;
    }).catch((error: unknown) => [messageOf(error)]);
  }

  /** Writes to a stream of its own until the store refuses even a small message. */
  fillStore(): Promise<void> {
    return this.#use(async (nats) => {
      const { streams } = await jetstreamManager(nats);
      await streams.add({ name: FILLER, subjects: [FILLER], num_replicas: 3 });
      for (let bytes = 512 * 1024; bytes >= 128; ) {
        // At its limit a node may answer with an error, step down, or stay silent.
        const written = jetstream(nats).publish(FILLER, new Uint8Array(bytes), { timeout: 2_000 });
        if (
          await written.then(
            () => false,
            () => true,
          )
        )
          bytes /= 4;
      }
    });
  }

  /** Removes what `fillStore` wrote. Names what kept it from that, if anything. */
  makeRoom(): Promise<string[]> {
    return this.#use(async (nats) => {
      const { streams } = await jetstreamManager(nats);
      if ((await streams.names(FILLER).next()).length > 0) await streams.delete(FILLER);
      return [];
    }).catch((error: unknown) => [messageOf(error)]);
  }

  async #use<T>(action: (nats: NatsConnection) => Promise<T>): Promise<T> {
    const servers = this.#cluster.nodes.map(({ port }) => `127.0.0.1:${port}`);
    const nats = await connect({ servers, ...this.#cluster.login, reconnect: false });
    return action(nats).finally(() => nats.close());
  }
}
