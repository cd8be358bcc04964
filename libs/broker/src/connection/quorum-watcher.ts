import { jetstream } from "@nats-io/jetstream";
import { type ConnectionOptions, connect, type NatsConnection, type Server } from "@nats-io/transport-node";
import { pause } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { REPLY_PREFIX, subjects } from "../layout/names.ts";
import { describeFailure } from "./failure.ts";

const PROBE_EVERY_MS = 1_000;
const PROBE_TIMEOUT_MS = 2_000;
/** For each step of comparing nodes. It is repeated after every failed probe, so it can be impatient. */
const COMPARE_TIMEOUT_MS = 1_000;
/** One slow answer on a busy machine should not take a replica out of its load balancer. */
const FAILURES_TO_LOSE = 2;

/**
 * Watches whether the cluster commits writes through this connection's node, and moves the connection if only another
 * node does. A node that is cut off from the rest keeps its clients, answers their pings, and for a while their reads.
 *
 * A failed probe alone is no reason to move: during an election every node fails it, and a reconnect restarts all work.
 */
export class QuorumWatcher {
  readonly #login: ConnectionOptions;
  readonly #log: Logger;
  #failures = 0;
  /** The node that the next reconnect tries first. */
  #preferred: Server | undefined;

  constructor(login: ConnectionOptions, log: Logger) {
    this.#login = login;
    this.#log = log;
  }

  get held(): boolean {
    return this.#failures < FAILURES_TO_LOSE;
  }

  /** For the client's `reconnectToServer`. Null leaves the choice to the client. */
  chooseServer(pool: readonly Server[]): Server | null {
    const chosen = pool.find(({ listen }) => listen === this.#preferred?.listen);
    this.#preferred = undefined;
    return chosen ?? null;
  }

  /** Probes until `signal` aborts. */
  async watch(nats: NatsConnection, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        await probe(nats, PROBE_TIMEOUT_MS);
        if (!this.held) this.#log.info("the broker's cluster commits writes again");
        this.#failures = 0;
      } catch (error) {
        if (++this.#failures === FAILURES_TO_LOSE)
          this.#log.warn({ cause: describeFailure(error) }, "the broker's cluster commits no writes");
        if (!signal.aborted) await this.#leaveIfCutOff(nats, signal);
      }
      await pause(this.#failures > 0 ? PROBE_EVERY_MS / 4 : PROBE_EVERY_MS, signal);
    }
  }

  async #leaveIfCutOff(nats: NatsConnection, signal: AbortSignal): Promise<void> {
    const node = nats.getServer();
    const pool = nats.getServers();
    // A single address may be a load balancer's, behind which a new connection can find another node.
    const others = pool.length > 1 ? pool.filter(({ listen }) => listen !== node) : pool;
    const working = await Promise.any(others.map((server) => this.#probeThrough(server))).catch(
      () => undefined,
    );
    if (!working || signal.aborted) return;
    // The election may have ended just now, for this node too.
    const recovered = await probe(nats, COMPARE_TIMEOUT_MS).then(
      () => true,
      () => false,
    );
    if (recovered || signal.aborted || nats.getServer() !== node) return;
    this.#log.warn({ from: node, to: working.listen }, "leaving a broker node that commits no writes");
    this.#preferred = working;
    await nats.reconnect();
  }

  /** Rejects unless a write commits through `server`. */
  async #probeThrough(server: Server): Promise<Server> {
    const nats = await connect({
      ...this.#login,
      servers: server.listen,
      inboxPrefix: REPLY_PREFIX,
      reconnect: false,
      ignoreClusterUpdates: true,
      timeout: COMPARE_TIMEOUT_MS,
    });
    await probe(nats, COMPARE_TIMEOUT_MS).finally(() => nats.close());
    return server;
  }
}

async function probe(nats: NatsConnection, timeout: number): Promise<void> {
  await jetstream(nats).publish(subjects.quorumProbe, undefined, { timeout });
}
