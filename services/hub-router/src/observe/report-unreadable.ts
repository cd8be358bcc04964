import { messageOf } from "@weir/tasks";
import type { Hub } from "../hub.ts";

/**
 * Counts and logs a stored message that is skipped because it cannot be read. Throwing would restart the shard, which
 * would meet the same message and fail again, for ever.
 */
export function reportUnreadable(
  { counters, log }: Pick<Hub, "counters" | "log">,
  kind: "ingress" | "inbox" | "joins" | "run",
  where: Record<string, unknown>,
  error: unknown,
): void {
  counters.unreadable.inc({ kind });
  log.error({ kind, ...where, cause: messageOf(error) }, "passed over a stored message that cannot be read");
}
