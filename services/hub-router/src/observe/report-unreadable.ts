import { messageOf } from "@weir/tasks";
import type { Hub } from "../hub.ts";

/** Counts and logs a stored message that is passed over. Thrown on, its error would stop the shard at it for ever. */
export function reportUnreadable(
  { counters, log }: Pick<Hub, "counters" | "log">,
  kind: "ingress" | "inbox" | "joins" | "run",
  where: Record<string, unknown>,
  error: unknown,
): void {
  counters.unreadable.inc({ kind });
  log.error({ kind, ...where, cause: messageOf(error) }, "passed over a stored message that cannot be read");
}
