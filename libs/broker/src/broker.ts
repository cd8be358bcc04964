import { type JetStreamClient, type JetStreamManager, jetstream, jetstreamManager } from "@nats-io/jetstream";
import type { ConnectionOptions, NatsConnection } from "@nats-io/transport-node";
import type { Secrets } from "@weir/secrets";
import {
  messageOf,
  Notifier,
  pause,
  type Task,
  TaskGroup,
  together,
  untilAborted,
  within,
} from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { lt } from "semver";
import { PauseDetector } from "./calls/pause-detector.ts";
import { dial } from "./connection/dial.ts";
import { describeFailure } from "./connection/failure.ts";
import { keepRunning } from "./connection/keep-running.ts";
import { QuorumWatcher } from "./connection/quorum-watcher.ts";
import { Requests } from "./connection/requests.ts";
import { DroppedWrites } from "./health/dropped-writes.ts";
import { Health } from "./health/health.ts";
import { StoreHealth } from "./health/store-health.ts";
import { PullBudget } from "./jetstream/pull-budget.ts";
import { ensureStorage, hasMemoryStreams, UnusableBrokerError } from "./layout/ensure-storage.ts";
import { missingPermission } from "./layout/permissions.ts";
import { TimerQuota } from "./signals/timer-quota.ts";

/** The first release with the message schedules that Weir relies on. */
const OLDEST_SERVER = "2.14.0";

/** A request that was under way when its leader died is never answered, so a cluster gets less than the client's 5 s. */
const CLUSTER_TIMEOUT_MS = 2_500;

export interface BrokerOptions {
  login: ConnectionOptions;
  /** Copies of each stream that Weir creates: 1, or 3 on a cluster. */
  replicas: number;
  secrets: Secrets;
  log: Logger;
}

/**
 * One service's connection to NATS, with the clients and health checks that share it. It is in one of three states:
 * disconnected; connected, while Weir's streams are checked or created; and *up*.
 *
 * Recovery has one form everywhere. Work that runs under `whileUp` is aborted when the broker leaves the up state, and
 * starts again from what is stored when it returns. So a lost connection is handled as a crash is.
 */
export class Broker {
  readonly nats: NatsConnection;
  readonly js: JetStreamClient;
  readonly jsm: JetStreamManager;
  readonly requests: Requests;
  readonly pullBudget: PullBudget;
  readonly log: Logger;
  /** For sealing what must not be stored in clear. */
  readonly secrets: Secrets;
  /** The shards that `serveShards` runs on this connection. */
  readonly ownedShards: Set<number> = new Set();
  readonly health: Health = new Health();
  readonly pauses: PauseDetector = new PauseDetector();
  /** `append` reports each failed write to the first two, and asks the third before it stores a timer. */
  readonly storeHealth: StoreHealth = new StoreHealth(this);
  readonly droppedWrites: DroppedWrites = new DroppedWrites(this);
  readonly timerQuota: TimerQuota;
  /** The name of the service whose connection this is. */
  readonly service: string | undefined;
  readonly #replicas: number;
  readonly #changed = new Notifier();
  readonly #quorum: QuorumWatcher;
  /** Aborts when the connection it belongs to drops. */
  #link: AbortController | undefined = new AbortController();
  /** The signal of the last connection on which the storage was found. The broker is up until it aborts. */
  #prepared: AbortSignal | undefined;

  private constructor(
    nats: NatsConnection,
    jsm: JetStreamManager,
    quorum: QuorumWatcher,
    { log, login, replicas, secrets }: BrokerOptions,
  ) {
    this.nats = nats;
    this.js = jetstream(nats, { timeout: jsm.getOptions().timeout });
    this.jsm = jsm;
    this.log = log;
    this.requests = new Requests(nats);
    this.secrets = secrets;
    this.pullBudget = new PullBudget(this.#maxPayload);
    this.#quorum = quorum;
    this.#replicas = replicas;
    this.service = login.name;
    this.timerQuota = new TimerQuota(jsm);
  }

  /** Connects, runs `work`, and closes the connection once that has ended. */
  static async use(
    options: BrokerOptions,
    signal: AbortSignal,
    work: (broker: Broker, signal: AbortSignal) => Promise<unknown>,
  ): Promise<void> {
    const quorum = new QuorumWatcher(options.login, options.log);
    const login: ConnectionOptions = {
      ...options.login,
      reconnectToServer: (pool) => quorum.chooseServer(pool),
    };
    const nats = await dial(login, options.log, signal);
    const timeout = options.replicas > 1 && { timeout: CLUSTER_TIMEOUT_MS };
    const jsm = await jetstreamManager(nats, { checkAPI: false, ...timeout });
    const broker = new Broker(nats, jsm, quorum, options);
    const group = new TaskGroup(signal);
    // The watcher outlives the work, which may need the broker while it drains.
    const fail = (error: unknown): void => group.fail(error);
    const watching = broker.#watch(fail).catch(fail);
    group.spawn((inner) =>
      together(inner, [(s) => broker.#prepare(s), (s) => work(broker, s)]).then(() => group.stop()),
    );
    if (broker.clustered) group.spawn((inner) => broker.#watchQuorum(inner));
    // Not awaited before the connection closes, which is what ends a check that waits for an answer.
    const checking = broker.whileUp(group.signal, (up) => broker.storeHealth.watch(up));
    const drained = new AbortController();
    const cutting = untilAborted(group.signal).then(() => broker.#closeIfWritesFail(drained.signal));
    try {
      await group.join();
    } finally {
      drained.abort();
      broker.pauses.stop();
      await nats.close();
      broker.requests.failAll("the connection is closed");
      await Promise.all([watching, checking, cutting]);
    }
  }

  get clustered(): boolean {
    return this.#replicas > 1;
  }

  get up(): boolean {
    return this.#prepared?.aborted === false;
  }

  /** Up, and on a cluster also able to commit a write. Work does not stop for an election, but new clients should wait. */
  get ready(): boolean {
    return this.problems.length === 0;
  }

  /** Why the service cannot do its work now. Empty while it can. */
  get problems(): string[] {
    if (!this.#link) return ["the broker is not reachable"];
    const causes = this.health.causes;
    if (!this.#quorum.held) causes.unshift("the broker's cluster commits no writes");
    return this.up || causes.length > 0 ? causes : ["waiting for JetStream"];
  }

  /** The largest body that leaves room for headers under the broker's `max_payload`. */
  get maxBodyBytes(): number {
    return this.#maxPayload - 16 * 1024;
  }

  get #maxPayload(): number {
    return this.nats.info?.max_payload ?? 1024 * 1024;
  }

  /** False if `signal` aborted or `timeoutMs` passed first. */
  untilUp(signal: AbortSignal, timeoutMs?: number): Promise<boolean> {
    return this.#changed.until(() => this.up, signal, timeoutMs);
  }

  /** Waits until the broker is up, and runs `task` once with a signal that also aborts when it goes down. */
  async onceUp(signal: AbortSignal, task: Task): Promise<void> {
    const link = (await this.untilUp(signal)) && this.#prepared;
    if (link) await within([signal, link], task);
  }

  /** Keeps `task` running whenever the broker is up, until `signal` aborts. */
  whileUp(signal: AbortSignal, task: Task): Promise<void> {
    return keepRunning(this, signal, () => this.onceUp(signal, task));
  }

  /** Runs whenever there is a connection, up or not: a node that is cut off cannot list the streams, and must be left. */
  async #watchQuorum(signal: AbortSignal): Promise<void> {
    while (await this.#changed.until(() => this.#link !== undefined, signal)) {
      const link = this.#link?.signal;
      if (link) await within([signal, link], (linked) => this.#quorum.watch(this.nats, linked));
    }
  }

  /**
   * Cuts a drain short that cannot store its work, and would wait out one timeout after another.
   * That is as safe as a crash: whatever was not stored is done again.
   */
  async #closeIfWritesFail(signal: AbortSignal): Promise<void> {
    if (!this.droppedWrites.found && !(await this.storeHealth.untilInDoubt(signal))) return;
    await this.nats.close();
    this.requests.failAll("the connection is closed");
  }

  async #watch(fail: (error: unknown) => void): Promise<void> {
    for await (const status of this.nats.status()) {
      if (status.type === "disconnect") {
        this.log.warn("lost the broker");
        this.#link?.abort();
        this.#link = undefined;
        this.requests.failAll("lost the broker");
      } else if (status.type === "reconnect") {
        this.log.info("reconnected to the broker");
        this.#link?.abort();
        this.#link = new AbortController();
        this.droppedWrites.reset();
      } else if (status.type === "error") {
        const advice = missingPermission(this.service, status.error);
        if (advice) fail(new UnusableBrokerError(advice));
      }
      this.#changed.notify();
    }
    this.#link?.abort();
    this.#link = undefined;
    const cause = await this.nats.closed();
    if (cause) throw new UnusableBrokerError(`NATS closed the connection for good: ${cause.message}`);
  }

  /** Checks the storage after every connect, because a restarted broker has lost its memory streams. */
  async #prepare(signal: AbortSignal): Promise<void> {
    let failures = 0;
    while (await this.#changed.until(() => this.#link !== undefined && !this.up, signal)) {
      const link = this.#link?.signal;
      try {
        this.#checkServer();
        // Listing the streams takes a cluster 4 s while a node is away, which is just when services change nodes.
        const isIntact = this.clustered && this.#prepared && (await hasMemoryStreams(this.jsm));
        const options = { replicas: this.#replicas, service: this.service, log: this.log };
        if (!isIntact)
          this.timerQuota.limited = (await ensureStorage(this.nats, options, signal)).timersHaveSize;
        this.#prepared = link;
        this.health.clear(this);
        this.#changed.notify();
      } catch (error) {
        if (error instanceof UnusableBrokerError) throw error;
        this.health.set(this, `waiting for JetStream: ${describeFailure(error)}`);
        if (failures++ % 20 === 0) this.log.warn({ cause: messageOf(error) }, "waiting for JetStream");
        await pause(250, signal);
      }
    }
  }

  #checkServer(): void {
    const { info } = this.nats;
    if (info && lt(info.version, OLDEST_SERVER, { loose: true })) {
      throw new UnusableBrokerError(
        `The NATS server is ${info.version}. Upgrade it to ${OLDEST_SERVER} or later.`,
      );
    }
    // A server that had it and has turned it off, for a full disk, is waited for.
    if (info && !info.jetstream && !this.#prepared) {
      throw new UnusableBrokerError(
        "The NATS server has JetStream turned off. Start it with --jetstream, or restart it if its disk was full.",
      );
    }
  }
}
