import type { Passwords, SyncMode } from "@weir/nats-server";

export interface BrokerSettings {
  readonly directory: string;
  readonly port: number;
  readonly passwords: Passwords;
  readonly publisherSubjects: readonly string[];
  readonly sync?: SyncMode;
}

/** Where a test's nats-server runs: in a process, or in a container. */
export interface BrokerHost {
  /** Ends the server by SIGKILL, if it runs, and waits until it is gone. */
  kill(): Promise<void>;
  /** Starts the killed server on the same port and data. */
  start(): Promise<void>;
  remove(): Promise<void>;
}
