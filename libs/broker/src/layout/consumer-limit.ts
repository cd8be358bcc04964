// From 2.15, NATS allows a stream 1,000 consumers unless the stream or its account names a limit. Each connected step needs one.
import type { AccountLimits, JetStreamManager, StreamConfig } from "@nats-io/jetstream";
import { messageOf } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { streams } from "./names.ts";
import { isPermissionViolation } from "./permissions.ts";

/** NATS reads "unlimited" as "not set", so this is a number that no broker reaches. */
const MAX_CONSUMERS = 1_000_000;

/** The `max_consumers` of a new stream. An account's own limit replaces the default, and NATS refuses a stream that asks for more. */
export function consumerLimitFor(account: AccountLimits): number {
  return account.max_consumers > 0 ? -1 : MAX_CONSUMERS;
}

/** Sets the limit on inbox streams that were created without one. A user that may not do so gets a warning, and works on. */
export async function raiseConsumerLimits(
  jsm: JetStreamManager,
  existing: readonly StreamConfig[],
  account: AccountLimits,
  log: Logger,
): Promise<void> {
  const limit = consumerLimitFor(account);
  const inboxes: readonly string[] = Object.values(streams.inbox);
  for (const { name, max_consumers } of existing) {
    if (!inboxes.includes(name) || max_consumers > 0 || limit < 0) continue;
    const change: Partial<StreamConfig> = { max_consumers: limit };
    try {
      await jsm.streams.update(name, change);
      log.info({ stream: name, limit }, "raised a stream's limit of consumers");
    } catch (error) {
      const advice = isPermissionViolation(error)
        ? "Write the NATS users again with `weir secrets init --nats`, reload NATS and restart this service"
        : "Restart this service to try again";
      log.warn(
        { stream: name, cause: messageOf(error) },
        `could not raise a stream's limit of consumers, so NATS may refuse steps beyond 1,000. ${advice}, ` +
          "or set `jetstream { limits { default_max_consumers: -1 } }` in the NATS configuration",
      );
    }
  }
}
