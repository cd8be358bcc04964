import type { RunWriter } from "./commit/run-writer.ts";
import type { Outbox } from "./outbox/outbox-publisher.ts";
import type { Store } from "./store-replica.ts";

/** What the owner of one shard works with. It is made anew each time the shard's work starts. */
export interface Shard extends Store {
  shard: number;
  outbox: Outbox;
  writer: RunWriter;
}
