import { create } from "@bufbuild/protobuf";
import { HeardInterrupts, interruptActions, RECEIPT_ACTION } from "@weir/packet";
import {
  type ControlRequest,
  ControlRequestSchema,
  type ControlResponse,
  ControlResponseSchema,
  type DataResponse,
} from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { type Channel, Notifier } from "@weir/tasks";
import { SidecarResendBuffer } from "./sidecar-resend-buffer.ts";

/** An engram that has left this many directives unread is not reading them at all. */
const MAX_UNREAD_DIRECTIVES = 1024;

export function isReceipt({ customAction, flow }: ControlRequest): boolean {
  return customAction.trim().toLowerCase() === RECEIPT_ACTION || flow !== undefined;
}

/** One Data call of the engram. */
export interface EngramDataCall {
  responses: Channel<DataResponse>;
  /** All that the engram sent on it is in the resend buffer. */
  ended: boolean;
}

/**
 * What the engram's calls and the sidecar's calls to the gateway share: the packets and control requests that
 * are on their way to the gateway, and the engram's newest Data and Control calls. It outlasts the calls on
 * both sides, so either side can reconnect while the other stays connected. It is in memory only.
 */
export class RelayState {
  readonly changed: Notifier = new Notifier();
  readonly resendBuffer: SidecarResendBuffer = new SidecarResendBuffer();
  readonly interrupts: HeardInterrupts = new HeardInterrupts();
  /** For the gateway's Control call. Each waits until `after` packets are stored. */
  readonly requests: { request: ControlRequest; after: number }[] = [];
  /**
   * The latest start, stop, pause and resume of each kind, in order. The gateway forgets them with a
   * connection, so each new one sends them again.
   */
  readonly directions = new Map<string, ControlRequest>();
  /** The newest Data call, until the gateway has heard its end. */
  dataCall: EngramDataCall | undefined;
  /** The responses of the newest Control call, while it is open. */
  control: Channel<ControlResponse> | undefined;
  /** The latest handoff directive, which a new Control call of the engram is sent first. */
  handoff: ControlResponse | undefined;
  /** Whether the engram has shown itself to be on the Go SDK. Any other gets its packets as they were sent. */
  isGoSdk = false;
  /** Whether the engram's process is running, and if not, how it ended. */
  process: "running" | "succeeded" | "failed" | "unknown" = "unknown";
  /** Whether the sidecar has been asked to end the step, and whether Weir has stored its end. */
  step: "open" | "ending" | "ended" = "open";

  /** A new Control call starts with both directions open, whatever the last one asked for. */
  forgetDirectives(): void {
    this.directions.clear();
    const receipts = this.requests.filter(({ request }) => isReceipt(request));
    this.requests.splice(0, this.requests.length, ...receipts);
  }

  /**
   * Queues a directive for the gateway, ahead of the receipts that wait for packets to be stored. It may be
   * the `start` without which those packets are never stored, and behind them it would wait for ever.
   */
  sendToGateway(request: ControlRequest): void {
    const firstReceipt = this.requests.findIndex(({ after }) => after > 0);
    this.requests.splice(firstReceipt < 0 ? this.requests.length : firstReceipt, 0, { request, after: 0 });
    this.changed.notify();
  }

  /** Tells the gateway which interrupts the sidecar knows of, and how many more packets it has discarded for them. */
  reportInterrupts(discarded: number): void {
    const waiting = this.requests.find(
      ({ request }) => request.customAction === interruptActions.heard,
    )?.request;
    const metadata = {
      number: String(this.interrupts.latest),
      discarded: String(discarded + Number(waiting?.metadata.discarded ?? 0)),
    };
    if (waiting) waiting.metadata = metadata;
    else this.sendToGateway(create(ControlRequestSchema, { customAction: interruptActions.heard, metadata }));
  }

  sendToEngram(directive: ControlResponse): void {
    if (this.control && this.control.size < MAX_UNREAD_DIRECTIVES) this.control.push(directive);
  }

  handOff(directive: ControlResponse): void {
    if (directive.action === this.handoff?.action) return;
    this.handoff = directive;
    this.sendToEngram(directive);
  }

  /**
   * Tells the engram that the connection is down, with the directive that a gateway sends when it has lost
   * the hub.
   */
  loseGateway(): void {
    const metadata = { phase: "draining", reason: "hub_disconnected", ts: String(Date.now()) };
    this.handOff(create(ControlResponseSchema, { action: ControlAction.HANDOFF_DRAINING, metadata }));
  }
}
