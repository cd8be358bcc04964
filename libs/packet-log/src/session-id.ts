// A session's id names its gateway, so that the hub can ping each gateway and need not hear from each silent step.
import { randomUUID } from "node:crypto";

/** The longest that a session goes without a sync while the hub pings its gateway. */
export const QUIET_SYNC_MS = 30_000;

export function newSessionId(gateway: string): string {
  return `${gateway}_${randomUUID()}`;
}

/** Undefined for a session of an older gateway, which answers no pings. */
export function gatewayOfSession(id: string): string | undefined {
  const end = id.indexOf("_");
  return end > 0 ? id.slice(0, end) : undefined;
}
