import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { pull } from "@weir/broker";
import { newSessionId } from "@weir/packet-log";
import type { FlowControl } from "@weir/proto/transport/v1/control";
import {
  type DeliveryTerms,
  DeliveryTermsSchema,
  type OpenSessionResponse,
  SessionNameSchema,
  type SessionStatus,
} from "@weir/proto/weir/v1/session";
import { messageOf, Notifier, pause, together, untilAborted, within } from "@weir/tasks";
import type { PacketContext } from "../packet-context.ts";
import type { Intake } from "../receiving/credit-gate.ts";
import { type Incoming, Inlet, type Sender } from "../receiving/packet-receiver.ts";
import { shuttingDown } from "../respond.ts";
import { Outlet, type Receiver } from "../sending/inbox-sender.ts";
import { HubLink } from "./hub-link.ts";
import type { Identity } from "./step-identity.ts";

/** The hub's refusals that end a session. After any other failure it is opened again. */
const FINAL_CODES = [Code.FailedPrecondition, Code.NotFound, Code.InvalidArgument];
const REOPEN_MS = 100;
/** How long packets that were read from a broken stream get to reach the log. */
const SETTLE_MS = 1_000;
/** How long a gateway that is shutting down waits for the receipts of what it has delivered. */
const RECEIPTS_MS = 1_000;
/** The hub notices the silence anyway. It may be shutting down too, so a gateway that is hardly waits. */
const CLOSE_MS = { running: 2_000, draining: 300 };

/** Whether traffic may flow, which is so only for `hub_connected`, and why not. */
export type Link = "hub_connected" | "hub_disconnected" | "superseded" | "shutdown";

/** The client's side of a session. */
export interface Peer extends Receiver, Sender {
  /** The hub has accepted the session. */
  onOpen?(terms: DeliveryTerms): void;
  /** `paused`: a buffer that it feeds is filling up. */
  onState(state: { link: Link; paused: boolean }): void;
}

/** One connection of one step. It outlasts the loss of the hub and of the broker. */
export class Session {
  /** Notify it when the peer's answers change. */
  readonly changed: Notifier = new Notifier();
  readonly #context: PacketContext;
  readonly #identity: Identity;
  readonly #peer: Peer;
  readonly #hub: HubLink;
  #inlet: Inlet | undefined;
  #outlet: Outlet | undefined;
  #paused = false;

  constructor(context: PacketContext, identity: Identity, peer: Peer) {
    this.#context = context;
    this.#identity = identity;
    this.#peer = peer;
    const { run, step, shard } = identity;
    const name = create(SessionNameSchema, { run, step, id: newSessionId(context.presence.gatewayId) });
    this.#hub = new HubLink(context, name, shard, (status) => this.#onStatus(status));
  }

  /** A receipt for one packet. */
  receive(partition: string, sequence: bigint): void {
    this.#outlet?.receive(partition, sequence);
  }

  /** Cumulative acknowledgements. */
  acknowledge(flow: FlowControl): void {
    this.#outlet?.acknowledge(flow);
  }

  countHeartbeat(): void {
    this.#inlet?.countHeartbeat();
  }

  /** Lasts until `packets` have ended and are stored, or `signal` aborts. Throws if the gateway shuts down. */
  async run(packets: Incoming, signal: AbortSignal): Promise<void> {
    await together(signal, [
      (running) => this.#serve(packets, running),
      (running) => this.#drainOnShutdown(running),
    ]);
    if (this.#context.draining.aborted) throw shuttingDown();
  }

  async #serve(packets: Incoming, signal: AbortSignal): Promise<void> {
    const { counts } = this.#context;
    const { generation, run, step } = this.#identity;
    const opened = await this.#hub.open({ generation, resume: false, acked: 0n }, signal);
    const terms = opened.terms ?? create(DeliveryTermsSchema);
    const inlet = new Inlet(this.#context, this.#identity, opened, this.changed, this.#peer);
    const outlet = new Outlet(this.#context, this.#identity, terms, this.changed, this.#peer);
    const { intake } = inlet;
    this.#inlet = inlet;
    this.#outlet = outlet;
    this.#peer.onOpen?.(terms);
    counts.activeStreams.inc();
    let clean = false;
    try {
      await together(signal, [
        (running) => this.#stayLinked(opened, intake, outlet, running),
        async (running) => {
          await inlet.run(packets, running);
          clean = await this.changed.until(() => intake.allStored, running);
        },
      ]);
    } finally {
      this.#inlet = undefined;
      counts.activeStreams.dec();
      counts.heartbeats.remove({ storyrun: run.name, step });
      await this.#close(inlet, outlet, clean);
    }
  }

  async #close(inlet: Inlet, outlet: Outlet, clean: boolean): Promise<void> {
    const { draining, log } = this.#context;
    await this.changed.until(() => inlet.intake.allStored, AbortSignal.timeout(SETTLE_MS));
    inlet.acknowledge();
    await this.#hub
      .close(
        outlet.acked,
        clean,
        AbortSignal.timeout(draining.aborted ? CLOSE_MS.draining : CLOSE_MS.running),
      )
      .catch((error: unknown) => log.debug({ cause: messageOf(error) }, "the hub missed a session's end"));
  }

  /** Packets are still taken meanwhile, because an engram finishes a message only once its answer is stored. */
  async #drainOnShutdown(signal: AbortSignal): Promise<void> {
    await within([signal, this.#context.draining], untilAborted);
    const outlet = this.#outlet;
    if (signal.aborted || !outlet) return;
    this.#tell("shutdown");
    await this.changed.until(() => !outlet.awaitsReceipts, signal, RECEIPTS_MS);
  }

  #onStatus(status: SessionStatus): void {
    this.#outlet?.setStatus(status);
    this.#paused = status.paused;
    this.#tell(status.draining ? "superseded" : "hub_connected");
  }

  #tell(link: Link): void {
    this.#peer.onState({ link: this.#context.draining.aborted ? "shutdown" : link, paused: this.#paused });
  }

  async #stayLinked(
    first: OpenSessionResponse,
    intake: Intake,
    outlet: Outlet,
    signal: AbortSignal,
  ): Promise<void> {
    const { broker, log } = this.#context;
    let unused: OpenSessionResponse | undefined = first;
    const serve = async (up: AbortSignal): Promise<void> => {
      const { generation } = this.#identity;
      const { inboxStream, consumer, status } =
        unused ?? (await this.#hub.open({ generation, resume: true, acked: outlet.acked }, up));
      unused = undefined;
      if (status) this.#onStatus(status);
      intake.forgetPosition();
      await together(up, [
        (linked) => this.#hub.keepInSync(intake, outlet, this.changed, linked),
        (linked) => outlet.run(pull(broker, inboxStream, consumer, linked), linked),
        (linked) => outlet.closeGaps(linked),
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
      if (!broker.up) this.#tell("hub_disconnected");
      await pause(REOPEN_MS, signal);
    }
  }
}
