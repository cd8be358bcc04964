import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { pull } from "@weir/broker";
import type { InterruptMark } from "@weir/packet";
import { newSessionId } from "@weir/packet-log";
import type { FlowControl } from "@weir/proto/transport/v1/control";
import {
  type DeliveryTerms,
  DeliveryTermsSchema,
  type OpenSessionResponse,
  SessionNameSchema,
  type SessionStatus,
  StepStage,
} from "@weir/proto/weir/v1/session";
import { messageOf, Notifier, pause, together, untilAborted, within } from "@weir/tasks";
import type { CreditedWriter } from "../receiving/credited-writer.ts";
import { type IncomingPackets, PacketReceiver, type PacketSource } from "../receiving/packet-receiver.ts";
import { shuttingDown } from "../respond.ts";
import { InboxSender, type PacketDestination } from "../sending/inbox-sender.ts";
import { HubSessionClient } from "./hub-session-client.ts";
import type { SessionContext } from "./session-context.ts";
import { type InterruptRequest, SessionInterrupts } from "./session-interrupts.ts";
import type { StepIdentity } from "./step-identity.ts";

/** The hub's refusals that end a session. After any other failure it is opened again. */
const FINAL_CODES = [Code.FailedPrecondition, Code.NotFound, Code.InvalidArgument];
const REOPEN_MS = 100;
/** How long packets that were read from a broken stream get to reach the log. */
const SETTLE_MS = 1_000;
/** How long a gateway that is shutting down waits for the receipts of what it has delivered. */
const RECEIPTS_MS = 1_000;
/**
 * How long to try telling the hub that a session has ended; if that fails, the hub notices the silence. The
 * wait is short during a shutdown, since the hub may be stopping too.
 */
const CLOSE_MS = { running: 2_000, draining: 300 };

/**
 * The session's state as its client is told it. The client may send in `hub_connected`, and the others ask it
 * to stop. The names are the wire protocol's: `hub_disconnected` means that the broker is down.
 */
export type LinkState = "hub_connected" | "hub_disconnected" | "superseded" | "shutdown";

/** The client's side of a session. */
export interface SessionClient extends PacketDestination, PacketSource {
  /** The hub has accepted the session. */
  onOpen?(terms: DeliveryTerms): void;
  /** How far it has asked for its step to end. */
  wantedStage?(): StepStage;
  /** An interrupt has discarded packets of its inbox. */
  onInterrupt(marks: readonly InterruptMark[]): void;
  /** `paused`: a buffer that it feeds is filling up. */
  onState(state: { link: LinkState; paused: boolean; stage: StepStage }): void;
}

/**
 * One connection of one Story step. It opens the session with the hub, and then runs a PacketReceiver for
 * what the client sends and an InboxSender for what it gets. Both outlast the loss of the hub or the broker:
 * the session reopens from its acknowledged ordinal, and the client stays connected. If the gateway crashes,
 * the client reconnects and gets a new session.
 *
 * Two kinds of confirmation pass through it, and neither waits for the other. An ack tells the client that a packet
 * which it sent is stored. A receipt from the client tells the hub that it has finished a packet which it got.
 */
export class StepSession {
  /** Notify it when the client's `maySend` or `accepts` may have changed. */
  readonly changed: Notifier = new Notifier();
  readonly #context: SessionContext;
  readonly #identity: StepIdentity;
  readonly #client: SessionClient;
  readonly #hub: HubSessionClient;
  readonly #interrupts: SessionInterrupts;
  #receiver: PacketReceiver | undefined;
  #sender: InboxSender | undefined;
  #paused = false;
  #stage: StepStage = StepStage.UNSPECIFIED;

  constructor(context: SessionContext, identity: StepIdentity, client: SessionClient) {
    this.#context = context;
    this.#identity = identity;
    this.#client = client;
    this.#interrupts = new SessionInterrupts(identity.followsInterrupts, {
      tell: (marks) => client.onInterrupt(marks),
      presumeHeard: (number) => this.#receiver?.writer.setInterruptHeard(number),
    });
    const { run, step, shard } = identity;
    const name = create(SessionNameSchema, { run, step, id: newSessionId(context.hubPings.gatewayId) });
    this.#hub = new HubSessionClient(context, name, shard, (status) => this.#onStatus(status));
  }

  /** A receipt for one packet. */
  onSingleReceipt(partition: string, sequence: bigint): void {
    this.#sender?.onSingleReceipt(partition, sequence);
  }

  /** Cumulative acknowledgements. */
  onCumulativeReceipt(flow: FlowControl): void {
    this.#sender?.onCumulativeReceipt(flow);
  }

  /** The client has heard of the interrupts up to `number`, and has discarded more packets for them. */
  onInterruptHeard(number: number, discarded: number): void {
    this.#interrupts.onHeard(number, discarded);
    this.changed.notify();
  }

  /** Resolves when the steps have been interrupted. */
  interrupt({ steps, id, sent }: InterruptRequest, signal: AbortSignal): Promise<void> {
    const producer = this.#identity.producer.id;
    return this.#hub.interrupt({ steps, producer, request: BigInt(id), sent: BigInt(sent) }, signal);
  }

  countHeartbeat(): void {
    this.#receiver?.countHeartbeat();
  }

  /** Lasts until `packets` have ended and are stored, or `signal` aborts. Throws if the gateway shuts down. */
  async run(packets: IncomingPackets, signal: AbortSignal): Promise<void> {
    await together(signal, [
      (running) => this.#serve(packets, running),
      (running) => this.#drainOnShutdown(running),
    ]);
    if (this.#context.draining.aborted) throw shuttingDown();
  }

  async #serve(packets: IncomingPackets, signal: AbortSignal): Promise<void> {
    const { packetMetrics } = this.#context;
    const { generation, assignment, run, step } = this.#identity;
    const opened = await this.#hub.open({ generation, assignment, resume: false, acked: 0n }, signal);
    const terms = opened.terms ?? create(DeliveryTermsSchema);
    terms.sequenced ||= terms.pacedByReading && this.#identity.pacesByReading;
    const receiver = new PacketReceiver(this.#context, this.#identity, opened, this.changed, this.#client);
    const sender = new InboxSender(
      this.#context,
      this.#identity,
      terms,
      this.changed,
      this.#client,
      this.#interrupts,
    );
    const { writer } = receiver;
    this.#receiver = receiver;
    this.#sender = sender;
    this.#client.onOpen?.(terms);
    packetMetrics.activeStreams.inc();
    let clean = false;
    try {
      await together(signal, [
        (running) => this.#stayLinked(opened, writer, sender, running),
        async (running) => {
          await receiver.run(packets, running);
          clean = await this.changed.until(() => writer.allStored, running);
        },
      ]);
    } finally {
      this.#receiver = undefined;
      packetMetrics.activeStreams.dec();
      packetMetrics.heartbeats.remove({ storyrun: run.name, step });
      await this.#close(receiver, sender, clean);
    }
  }

  async #close(receiver: PacketReceiver, sender: InboxSender, clean: boolean): Promise<void> {
    const { draining, log } = this.#context;
    await this.changed.until(() => receiver.writer.allStored, AbortSignal.timeout(SETTLE_MS));
    receiver.flushAcks();
    await this.#hub
      .close(
        { acked: sender.acked, clean, through: clean && sender.endAnnounced && !this.#identity.endsStep },
        AbortSignal.timeout(draining.aborted ? CLOSE_MS.draining : CLOSE_MS.running),
      )
      .catch((error: unknown) => log.debug({ cause: messageOf(error) }, "the hub missed a session's end"));
  }

  /**
   * On shutdown, waits briefly for the receipts of what was delivered. The client's packets are still
   * accepted meanwhile, because an engram sends a message's receipt only once its answer is stored.
   */
  async #drainOnShutdown(signal: AbortSignal): Promise<void> {
    await within([signal, this.#context.draining], untilAborted);
    const sender = this.#sender;
    if (signal.aborted || !sender) return;
    this.#reportState("shutdown");
    await this.changed.until(() => !sender.awaitsReceipts, signal, RECEIPTS_MS);
  }

  #onStatus(status: SessionStatus): void {
    this.#sender?.setStatus(status);
    this.#paused = status.paused;
    this.#stage = status.stage;
    this.#reportState(status.draining ? "superseded" : "hub_connected");
  }

  #reportState(link: LinkState): void {
    this.#client.onState({
      link: this.#context.draining.aborted ? "shutdown" : link,
      paused: this.#paused,
      stage: this.#stage,
    });
  }

  /** Syncs with the hub and sends the inbox, and reopens the session after any failure that is not final. */
  async #stayLinked(
    first: OpenSessionResponse,
    writer: CreditedWriter,
    sender: InboxSender,
    signal: AbortSignal,
  ): Promise<void> {
    const { broker, log } = this.#context;
    const stageDue = (): StepStage | undefined => {
      const wanted = this.#client.wantedStage?.() ?? StepStage.UNSPECIFIED;
      return wanted > this.#stage && writer.allStored ? wanted : undefined;
    };
    let unused: OpenSessionResponse | undefined = first;
    const serve = async (up: AbortSignal): Promise<void> => {
      const { generation, assignment } = this.#identity;
      const { inboxStream, consumer, status } =
        unused ?? (await this.#hub.open({ generation, assignment, resume: true, acked: sender.acked }, up));
      unused = undefined;
      if (status) this.#onStatus(status);
      writer.forgetPosition();
      await together(up, [
        (linked) => this.#hub.keepInSync(writer, sender, stageDue, this.changed, linked),
        (linked) => sender.run(pull(broker, inboxStream, consumer, linked), linked),
        (linked) => sender.resendOverdue(linked),
        (linked) => sender.announceEnd(linked),
      ]);
    };
    while (!signal.aborted) {
      await broker.onceUp(signal, serve).catch((error: unknown) => {
        if (error instanceof ConnectError && FINAL_CODES.includes(error.code)) throw error;
        log.warn(
          { run: this.#identity.run.name, step: this.#identity.step, cause: messageOf(error) },
          "opening a session again",
        );
      });
      if (!broker.up) this.#reportState("hub_disconnected");
      await pause(REOPEN_MS, signal);
    }
  }
}
