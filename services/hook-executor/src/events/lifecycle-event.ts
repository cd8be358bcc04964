import { createHash } from "node:crypto";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { keyOf, ownerOf } from "@weir/broker";
import { type LifecycleEvent, LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";

/** A much longer history key would not fit in a NATS subject. No owner and run that Weir accepts come near this. */
const MAX_KEY_LENGTH = 2_560;
/**
 * Bounds the event without its variables, which is copied into a history record that must fit in one broker
 * message.
 */
const MAX_RECORDED_BYTES = 16 * 1024;

/** Undefined for bytes that are not a whole event, or that give an event whose history could not be stored. */
export function parseEvent(data: Uint8Array): LifecycleEvent | undefined {
  try {
    const event = fromBinary(LifecycleEventSchema, data);
    const timely = !event.time || Number.isFinite(timestampDate(event.time).getTime());
    const { id, run, owner } = event;
    const named = id && run && owner.value?.name && (owner.case !== "story" || owner.value.namespace);
    const fits =
      keyOf(ownerOf(event), run).length <= MAX_KEY_LENGTH &&
      toBinary(LifecycleEventSchema, { ...event, variables: {} }).length <= MAX_RECORDED_BYTES;
    return named && timely && fits ? event : undefined;
  } catch {
    return undefined;
  }
}

/** A short name for an event, safe in a key or a header. Unlike its time, it is the same on every repeat. */
export function digestOf(event: LifecycleEvent): string {
  return createHash("sha256")
    .update(`${ownerOf(event)}\n${event.id}`)
    .digest("hex")
    .slice(0, 32);
}
