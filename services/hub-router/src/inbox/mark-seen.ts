import { create } from "@bufbuild/protobuf";
import { ProducerMarkSchema, type Seen } from "@weir/proto/weir/v1/packet_log";

/**
 * How many producers of one step are remembered, each with its last packet number. An engram that restarts is a new
 * producer, so a delayed write is still recognised as a repeat after 15 restarts. The list is short because every
 * batch of an inbox carries it.
 */
const MARKS_PER_STEP = 16;

/** Where something came from: a packet's place in the ingress log and in its producer's count, or a hook's number. */
export type DeliveryOrigin = PacketOrigin | { hook: number };

export interface PacketOrigin {
  /** Absent for a packet that goes on from a sleep or executeStory step. */
  place?: { position: bigint; index: number };
  step: string;
  producer: string;
  number: bigint;
  /** As in IngressEntry. */
  interruptHeard?: number;
}

/**
 * Notes `origin` in `seen`, and says whether it is new. A restarted hub reads part of the log
 * again, and a producer that reconnects sends again what it saw no acknowledgement for.
 */
export function markSeen(seen: Seen, origin: DeliveryOrigin): boolean {
  if ("hook" in origin) {
    if (origin.hook <= seen.hooks) return false;
    seen.hooks = origin.hook;
    return true;
  }
  const { place, step, producer, number } = origin;
  if (place) {
    const { position, index } = place;
    if (position < seen.position || (position === seen.position && index <= seen.index)) return false;
    seen.position = position;
    seen.index = index;
  }

  const mark = seen.producers.findLast((each) => each.producer === producer && each.step === step);
  if (mark) {
    if (number <= mark.number) return false;
    mark.number = number;
    return true;
  }
  const outdated = seen.producers.filter((each) => each.step === step).at(-MARKS_PER_STEP);
  seen.producers = seen.producers.filter((each) => each !== outdated);
  seen.producers.push(create(ProducerMarkSchema, { step, producer, number }));
  return true;
}
