import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, call, subjects, subscribe } from "@weir/broker";
import { headerNames } from "@weir/packet";
import { QUIET_SYNC_MS } from "@weir/packet-log";
import {
  type InterruptStepsRequest,
  type OpenSessionResponse,
  type SessionName,
  SessionService,
  type SessionStatus,
  type StepStage,
} from "@weir/proto/weir/v1/session";
import { type Notifier, pause } from "@weir/tasks";
import type { CreditedWriter } from "../receiving/credited-writer.ts";
import type { InboxSender, SenderReport } from "../sending/inbox-sender.ts";
import type { HubPingResponder } from "./hub-ping-responder.ts";
import type { SessionContext } from "./session-context.ts";

const { openSession, syncSession, closeSession, interruptSteps } = SessionService.method;

/** The hub ends a session after 10 s in which it has heard neither from the session nor from its gateway. */
const IDLE_SYNC_MS = 3_000;
const BUSY_SYNC_MS = 1_000;
/**
 * A blocked producer asks this often, because a full buffer that may drop packets holds its producers back
 * only for a time, and credit then appears.
 */
const BLOCKED_SYNC_MS = 250;
/** How often a session asks whether the one before it has drained. */
const WAIT_MS = 100;

/**
 * A session's calls to the hub: open, sync, interrupt and close. A sync reports what the step has finished, and returns
 * credit and the session's status. Each call is safe to repeat, and a sync that finds the hub away is tried
 * again later. The hub sends a message, a nudge, when it wants a sync at once. It carries no packets, and after a
 * crash the next session opens from what the hub has stored.
 */
export class HubSessionClient {
  readonly #broker: Broker;
  readonly #hubPings: HubPingResponder;
  readonly #session: SessionName;
  readonly #shard: number;
  readonly #onStatus: (status: SessionStatus) => void;

  constructor(
    { broker, hubPings }: SessionContext,
    session: SessionName,
    shard: number,
    onStatus: (status: SessionStatus) => void,
  ) {
    this.#onStatus = onStatus;
    this.#broker = broker;
    this.#hubPings = hubPings;
    this.#session = session;
    this.#shard = shard;
  }

  /** Waits for as long as an earlier session of the step is draining. */
  async open(
    request: { generation: number; assignment: string; resume: boolean; acked: bigint },
    signal: AbortSignal,
  ): Promise<OpenSessionResponse> {
    const options = { shard: this.#shard, signal };
    for (;;) {
      const opened = await call(this.#broker, openSession, { session: this.#session, ...request }, options);
      this.#throwIfEnded(opened.status);
      if (!opened.wait) return opened;
      await pause(WAIT_MS, signal);
    }
  }

  /**
   * Reports receipts and the end of the output, and fetches credit, whenever there is cause. It lasts until `signal`
   * aborts or the hub refuses.
   */
  async keepInSync(
    writer: CreditedWriter,
    sender: InboxSender,
    stageDue: () => StepStage | undefined,
    changed: Notifier,
    signal: AbortSignal,
  ): Promise<void> {
    let nudged = false;
    const nudges = subscribe(this.#broker, subjects.sessionNudge(this.#session.id), {
      onMessage: () => {
        nudged = true;
        changed.notify();
      },
      onError: (error) => this.#broker.log.warn({ cause: error.message }, "cannot hear the hub's nudges"),
    });
    const urgent = (): boolean =>
      nudged || writer.wantsCredit || sender.hasUrgentReport || stageDue() !== undefined;
    try {
      while (!signal.aborted) {
        nudged = false;
        const asked = writer.request();
        const report = { ...sender.report(), stage: stageDue() };
        const status = await this.#sync(report, asked.position, asked.wantedBytes, signal);
        if (!status) continue;
        this.#throwIfEnded(status);
        writer.grant(asked, status);
        this.#onStatus(status);
        // A hub of an older version ignores the request, and must not be asked in a tight loop.
        if (report.stage && status.stage < report.stage) await pause(WAIT_MS, signal);
        const blocked = asked.wantedBytes > 0 && status.creditMessages === 0;
        if (
          (await changed.until(urgent, signal, blocked ? BLOCKED_SYNC_MS : spread(BUSY_SYNC_MS))) ||
          writer.blocked
        )
          continue;
        await changed.until(() => urgent() || sender.hasUnreportedAcks, signal, this.#idleWaitMs(status));
      }
    } finally {
      nudges.unsubscribe();
    }
  }

  async interrupt(
    request: Pick<InterruptStepsRequest, "steps" | "producer" | "request" | "sent">,
    signal: AbortSignal,
  ): Promise<void> {
    const options = { shard: this.#shard, signal };
    await call(this.#broker, interruptSteps, { session: this.#session, ...request }, options);
  }

  async close(
    report: { acked: bigint; clean: boolean; through: boolean },
    signal: AbortSignal,
  ): Promise<void> {
    const options = { shard: this.#shard, signal };
    await call(this.#broker, closeSession, { session: this.#session, ...report }, options);
  }

  /**
   * An idle session may sync rarely while the hub's pings show that this gateway lives. One that is held,
   * paused or draining keeps asking often, because the nudge that would release it can be lost.
   */
  #idleWaitMs({ held, paused, draining }: SessionStatus): number {
    const isQuiet = this.#hubPings.isPinged && !held && !paused && !draining;
    return isQuiet ? QUIET_SYNC_MS * (0.6 + 0.3 * Math.random()) : IDLE_SYNC_MS - BUSY_SYNC_MS;
  }

  #throwIfEnded(status: SessionStatus | undefined): void {
    if (!status?.ended) return;
    throw new ConnectError(
      `run "${this.#session.run?.name}" has ended: it is ${status.ended}`,
      Code.FailedPrecondition,
      { [headerNames.runPhase]: status.ended },
    );
  }

  /** Undefined while the hub is away. The session carries on with the inbox and the credit it has. */
  async #sync(
    report: SenderReport & { stage?: StepStage },
    position: number,
    wantedBytes: number,
    signal: AbortSignal,
  ): Promise<SessionStatus | undefined> {
    const request = { session: this.#session, ...report, position: BigInt(position), wantedBytes };
    try {
      return (await call(this.#broker, syncSession, request, { shard: this.#shard, signal })).status;
    } catch (error) {
      if (ConnectError.from(error).code === Code.Unavailable) return undefined;
      throw error;
    }
  }
}

/** Adds jitter, so that sessions that began together do not all sync at once. */
function spread(ms: number): number {
  return ms * (0.5 + Math.random());
}
