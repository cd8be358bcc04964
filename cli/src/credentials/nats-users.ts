import { PERMISSIONS } from "@weir/broker";
import type { NatsUser } from "@weir/nats-server";
import { type AllSecrets, passwordOf } from "@weir/secrets";

/** A NATS user for each service, named like it. */
export function serviceUsers(secrets: AllSecrets): NatsUser[] {
  return PERMISSIONS.map(({ service, publish, subscribe }) => ({
    name: service,
    password: passwordOf(secrets, service),
    publish,
    subscribe,
  }));
}
