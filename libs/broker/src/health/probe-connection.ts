import type { JetStreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import type { Logger } from "@weir/telemetry";
import type { Requests } from "../connection/requests.ts";
import type { Health } from "./health.ts";

/** The part of a `Broker` that its health checks use: ways to ask NATS, and places to report to. */
export interface ProbeConnection {
  readonly nats: NatsConnection;
  readonly jsm: JetStreamManager;
  readonly requests: Requests;
  readonly clustered: boolean;
  readonly service: string | undefined;
  readonly health: Health;
  readonly log: Logger;
}
