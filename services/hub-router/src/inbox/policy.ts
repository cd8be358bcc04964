import type { Settings } from "@weir/story";
import type { Load } from "./backlog.ts";

/** What an inbox does as it fills up. */
export interface InboxPolicy {
  limit: Load;
  whenFull: "slow_producer" | "drop_newest" | "drop_oldest";
}

/** A signal is never dropped, whatever the transport says. */
export const SIGNALS_POLICY: InboxPolicy = {
  limit: { messages: 1_000, bytes: 10 * 1024 * 1024 },
  whenFull: "slow_producer",
};

export function policyOf({ backpressure: { buffer }, delivery }: Settings): InboxPolicy {
  return {
    limit: { messages: buffer.maxMessages, bytes: buffer.maxBytes },
    whenFull: buffer.dropPolicy ?? (delivery.semantics === "at_least_once" ? "slow_producer" : "drop_newest"),
  };
}

/** An empty buffer takes any one packet, or a packet above the byte limit could never pass. */
export function fits(load: Load, limit: Load, bytes: number): boolean {
  return load.messages === 0 || (load.messages < limit.messages && load.bytes + bytes <= limit.bytes);
}
