import { randomUUID } from "node:crypto";
import { create, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { pull } from "@weir/broker";
import { isHeartbeat, type Packet, packetProblem } from "@weir/packet";
import type { Ingress } from "@weir/packet-log";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import type { FlowControl } from "@weir/proto/transport/v1/control";
import {
  DeliveryTermsSchema,
  type OpenSessionResponse,
  SessionNameSchema,
} from "@weir/proto/weir/v1/session";
import { abortable, messageOf, Notifier, pause, together } from "@weir/tasks";
import type { Gateway } from "../gateway.ts";
import { HubLink } from "./hub-link.ts";
import type { Identity } from "./identity.ts";
import { Intake } from "./intake.ts";
import { Outlet, type Receiver } from "./outlet.ts";

/** The hub's refusals that end a session. After any other failure it is opened again. */
const FINAL_CODES = [Code.FailedPrecondition, Code.NotFound, Code.InvalidArgument];
const REOPEN_MS = 100;
/** How long packets that were read from a broken stream get to reach the log. */
const SETTLE_MS = 1_000;

/** The client's side of a session. */
export interface Peer extends Receiver {
  /** Whether its packets are being taken now. */
  maySend(): boolean;
  /** This many of the packets it sent on this call are stored. */
  onStored(count: number): void;
  /** The session has gained or lost the broker. */
  onLink(up: boolean): void;
}

/** One connection of one step. It outlasts the loss of the hub and of the broker. */
export class Session {
  /** Notify it when the peer's answers change. */
  readonly changed: Notifier = new Notifier();
  readonly #gateway: Gateway;
  readonly #ingress: Ingress;
  readonly #identity: Identity;
  readonly #peer: Peer;
  readonly #id: string = randomUUID();
  readonly #hub: HubLink;
  #outlet: Outlet | undefined;

  constructor(gateway: Gateway, ingress: Ingress, identity: Identity, peer: Peer) {
    this.#gateway = gateway;
    this.#ingress = ingress;
    this.#identity = identity;
    this.#peer = peer;
    const { run, step, shard } = identity;
    this.#hub = new HubLink(gateway.broker, create(SessionNameSchema, { run, step, id: this.#id }), shard);
  }

  /** A receipt for one packet. */
  receive(partition: string, sequence: bigint): void {
    this.#outlet?.receive(partition, sequence);
  }

  /** Cumulative acknowledgements. */
  acknowledge(flow: FlowControl): void {
    this.#outlet?.acknowledge(flow);
  }

  /** Lasts until `packets` have ended and are stored, or `signal` aborts. */
  async run(packets: AsyncIterable<Packet>, signal: AbortSignal): Promise<void> {
    const { generation } = this.#identity;
    const opened = await this.#hub.open({ generation, resume: false, acked: 0n }, signal);
    const intake = this.#intakeFor(opened);
    const outlet = new Outlet(
      this.#identity,
      opened.terms ?? create(DeliveryTermsSchema),
      this.changed,
      this.#peer,
    );
    this.#outlet = outlet;
    let clean = false;
    try {
      await together(signal, [
        (running) => this.#stayLinked(opened, intake, outlet, running),
        async (running) => {
          await this.#takeIn(packets, intake, running);
          clean = await this.changed.until(() => intake.allStored, running);
        },
      ]);
    } finally {
      await this.changed.until(() => intake.allStored, AbortSignal.timeout(SETTLE_MS));
      await this.#hub
        .close(outlet.acked, clean)
        .catch((error: unknown) =>
          this.#gateway.log.debug({ cause: messageOf(error) }, "the hub missed a session's end"),
        );
    }
  }

  #intakeFor({ runUid, ingressOnDisk }: OpenSessionResponse): Intake {
    const { run, step, shard, producer = { id: this.#id, acked: 0 } } = this.#identity;
    const source = {
      medium: ingressOnDisk ? "disk" : "memory",
      shard,
      run,
      runUid,
      step,
      id: producer.id,
    } as const;
    return new Intake(this.#ingress, this.changed, source, (number) =>
      this.#peer.onStored(number - producer.acked),
    );
  }

  async #takeIn(packets: AsyncIterable<Packet>, intake: Intake, signal: AbortSignal): Promise<void> {
    const before = this.#identity.producer?.acked ?? 0;
    let count = 0;
    for await (const packet of abortable(packets, signal)) {
      if (isHeartbeat(packet)) continue;
      count++;
      const problem = packetProblem(packet);
      if (problem)
        throw new ConnectError(`packet ${count} of this stream is refused: ${problem}`, Code.InvalidArgument);
      if (!this.#peer.maySend()) await this.changed.until(() => this.#peer.maySend(), signal);
      if (signal.aborted) return;
      await intake.take(
        before + count,
        toBinary(DataRequestSchema, create(DataRequestSchema, packet)),
        signal,
      );
    }
  }

  async #stayLinked(
    first: OpenSessionResponse,
    intake: Intake,
    outlet: Outlet,
    signal: AbortSignal,
  ): Promise<void> {
    const { broker, log } = this.#gateway;
    let unused: OpenSessionResponse | undefined = first;
    const serve = async (up: AbortSignal): Promise<void> => {
      const { generation } = this.#identity;
      const { inboxStream, consumer, status } =
        unused ?? (await this.#hub.open({ generation, resume: true, acked: outlet.acked }, up));
      unused = undefined;
      if (status) outlet.setStatus(status);
      intake.forgetPosition();
      this.#peer.onLink(true);
      await together(up, [
        (linked) => this.#hub.keepInSync(intake, outlet, this.changed, linked),
        (linked) => outlet.run(pull(broker, inboxStream, consumer, linked), linked),
      ]);
    };
    while (!signal.aborted) {
      await broker.onceUp(signal, serve).catch((error: unknown) => {
        if (error instanceof ConnectError && FINAL_CODES.includes(error.code)) throw error;
        log.debug({ cause: messageOf(error) }, "opening a session again");
      });
      if (!broker.up) this.#peer.onLink(false);
      await pause(REOPEN_MS, signal);
    }
  }
}
