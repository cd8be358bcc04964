import { toBinary } from "@bufbuild/protobuf";
import { type LifecycleEvent, LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import type { Broker } from "../broker.ts";
import { append } from "../jetstream/append.ts";
import { subjects } from "../layout/names.ts";
import { parseSubjectToken, subjectToken } from "../layout/subject-token.ts";
import { shardOf } from "../shards/shard.ts";

/** Hands an event to the hook executor. It is safe to repeat: the executor deduplicates by the event's id. */
export async function publishEvent(broker: Broker, event: LifecycleEvent): Promise<void> {
  const shard = shardOf(event.owner.value?.name ?? "", event.run);
  const subject = subjects.event(shard, ownerOf(event), event.run);
  await append(broker, subject, toBinary(LifecycleEventSchema, event), { id: subjectToken(event.id) });
}

/** Whose hooks apply to an event, as one name. It is part of stored subjects and keys. */
export function ownerOf({ id, owner }: Pick<LifecycleEvent, "id" | "owner">): string {
  if (owner.case === "story") return `story/${owner.value.namespace}/${owner.value.name}`;
  if (owner.case === "stream") return `stream/${owner.value.name}`;
  if (owner.case === "agent") return `agent/${owner.value.id}`;
  throw new Error(`lifecycle event ${id} has no owner`);
}

/** The same name, read from the subject that the event is stored under. */
export function ownerOfSubject(subject: string): string | undefined {
  return parseSubjectToken(subject.split(".")[3] ?? "");
}
