import type { RunWriter } from "./commit/run-writer.ts";
import type { OutboxPublisher } from "./outbox/outbox-publisher.ts";
import type { StoreReplica } from "./replica-context.ts";

/** What the owner of one shard works with. It is made anew each time the shard's work starts. */
export interface StoreShard extends StoreReplica {
  shard: number;
  outbox: OutboxPublisher;
  writer: RunWriter;
}
