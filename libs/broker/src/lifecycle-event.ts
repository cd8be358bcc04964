import { toBinary } from "@bufbuild/protobuf";
import { type LifecycleEvent, LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import type { Broker } from "./broker.ts";
import { subjects } from "./names.ts";
import { shardOf } from "./shard.ts";
import { subjectToken } from "./token.ts";

/** Hands an event to the hook executor. It is safe to repeat: the executor deduplicates by the event's id. */
export async function publishEvent(broker: Broker, event: LifecycleEvent): Promise<void> {
  const shard = shardOf(event.owner.value?.name ?? "", event.run);
  await broker.js.publish(subjects.event(shard), toBinary(LifecycleEventSchema, event), {
    msgID: subjectToken(event.id),
  });
}
