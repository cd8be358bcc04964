import { HeardInterrupts, metadataKeys, type Packet, type PacketStamp } from "@weir/packet";
import { Channel, Notifier } from "@weir/tasks";
import { ActiveCommands } from "./control/active-commands.ts";
import type { ControlMessage } from "./control/control-wire.ts";
import type { Directive } from "./control/directive.ts";
import { InterruptCalls } from "./control/interrupt-calls.ts";
import { type PendingPacket, ReceiptQueue } from "./delivery/receipt-queue.ts";
import { ResendBuffer } from "./delivery/resend-buffer.ts";
import { decodeMessage } from "./messages/decode.ts";
import type { InboundMessage } from "./messages/message.ts";
import { MessageSignals } from "./messages/message-signals.ts";
import type { ResolvedSettings } from "./settings.ts";

/** A directive, with a function that replies on the connection that brought it. */
export interface ReceivedDirective {
  directive: Directive;
  /** Whether that connection was accepted by then. */
  accepted: boolean;
  reply(message: ControlMessage): void;
}

export interface QueuedMessage {
  message: InboundMessage;
  stamp: PacketStamp;
  /** Unset if it needs no receipt. */
  pending: PendingPacket | undefined;
}

/**
 * What an engram's handler and its successive connections share: the input, the resend buffer, the receipts,
 * the active commands and the interrupts. It outlasts each connection, which is why the handler runs once and never sees a
 * reconnect. Whoever changes it notifies `changed`, on which all waits are built. Nothing in it survives a
 * crash.
 */
export class EngramState {
  readonly settings: ResolvedSettings;
  readonly changed: Notifier = new Notifier();
  readonly resendBuffer: ResendBuffer = new ResendBuffer(this.changed);
  readonly receipts: ReceiptQueue = new ReceiptQueue();
  readonly commands: ActiveCommands = new ActiveCommands();
  readonly interruptCalls: InterruptCalls = new InterruptCalls(this.changed);
  readonly interrupts: HeardInterrupts = new HeardInterrupts();
  readonly messageSignals: MessageSignals = new MessageSignals();
  readonly input: Channel<QueuedMessage>;
  /** Queued, so that a slow directive handler holds up no acknowledgement of packets. */
  readonly directives: Channel<ReceivedDirective> = new Channel();
  /** Whether a connection has ever been accepted, and the directives up to then handled. */
  connected = false;
  /** Whether the handler has returned or thrown. */
  returned = false;
  /**
   * - open: the handler may send.
   * - ending: it has called `end()`, and the hub has yet to confirm that.
   * - ended: the hub has.
   * - finished: the output was ended from outside.
   * - unsupported: the gateway is too old to know of ends.
   */
  output: "open" | "ending" | "ended" | "finished" | "unsupported" = "open";
  /** Delivery is not sequenced, and packets are numbered only so that reading one gives its credit back. */
  pacedByReading = false;
  /** The end of the input has come from the gateway. */
  inputEnded = false;
  /** The handler is through with its step for good, and the hub has yet to confirm that. */
  endingStep = false;
  /** The run's phase, once it has ended. */
  endedAs: string | undefined;
  /** How often the handler has asked its input for a message. One that was discarded in the queue counts as asked for. */
  inputReads = 0;
  /** How many received messages interrupts have kept from the handler, since the gateway was last told. */
  discarded = 0;
  /** The message ids of the readiness hooks that have come. */
  readonly #hooks = new Set<string>();
  #queued = 0;
  #stepEnded = false;

  constructor(settings: ResolvedSettings) {
    this.settings = settings;
    this.input = new Channel(settings.bufferSize);
  }

  /** The handler has returned, and the gateway has everything that it sent and finished. */
  get settled(): boolean {
    const { stored, sent } = this.resendBuffer;
    return (
      this.returned &&
      this.output !== "ending" &&
      !this.endingStep &&
      !this.interruptCalls.next &&
      stored === sent &&
      !this.receipts.hasUnsent(stored)
    );
  }

  /**
   * Hands a packet to the handler unless it was seen before. While the input is full, it waits until `signal`
   * aborts.
   */
  async receive(packet: Packet, stamp: PacketStamp, signal: AbortSignal): Promise<void> {
    const { partition = "", sequence = 0n } = packet.envelope ?? {};
    const pending = sequence > 0n ? this.receipts.admit({ partition, sequence, stamp }) : undefined;
    if (sequence > 0n && !pending) return this.changed.notify();
    if (this.#isRepeatedHook(packet)) {
      if (pending) pending.sentWhenDone = 0;
      return this.changed.notify();
    }
    if (this.interrupts.discards(stamp)) {
      if (pending) pending.sentWhenDone = 0;
      return this.countDiscarded(1);
    }
    this.#queued++;
    if (pending) pending.place = this.#queued;
    const done = (): void => {
      if (pending) pending.sentWhenDone ??= this.resendBuffer.sent;
      this.changed.notify();
    };
    const queued = { message: decodeMessage(packet, done, this.messageSignals.of(stamp)), stamp, pending };
    if (this.pacedByReading) queued.message.sequence = 0;
    // The receipt queue now counts this packet as seen, and would drop it if it were delivered again. So if
    // the connection ends while the input is full, the message is queued beyond the limit and not lost.
    if (!(await this.input.send(queued, signal))) this.input.push(queued);
    if (this.interrupts.discards(stamp)) this.#discardQueued();
  }

  /** Takes an `interrupt` directive, and says whether it names this step anew. */
  onInterrupt(metadata: Record<string, string>): boolean {
    const { stored, sent } = this.resendBuffer;
    // What the engram has sent since it asked for an interrupt is kept, even if that names its own step.
    const named = this.interrupts.take(metadata, {
      stale: Math.min(sent, this.interruptCalls.heldFrom),
      stored,
    });
    this.receipts.waive((stamp) => this.interrupts.discards(stamp));
    this.#discardQueued();
    this.messageSignals.abortWhere((stamp) => this.interrupts.discards(stamp));
    return named;
  }

  /** The handler is about to get this message. */
  onRead({ pending }: QueuedMessage): void {
    if (!this.pacedByReading || !pending) return;
    pending.sentWhenDone = 0;
    this.changed.notify();
  }

  countDiscarded(count: number): void {
    this.discarded += count;
    this.changed.notify();
  }

  /** After the broker has lost a buffer, the hub sends a readiness hook again unless it knows that it was finished. */
  #isRepeatedHook({ metadata }: Packet): boolean {
    const id = metadata["hook.source"] === "hub" ? metadata[metadataKeys.messageId] : undefined;
    if (id === undefined || this.#hooks.has(id)) return id !== undefined;
    this.#hooks.add(id);
    return false;
  }

  #discardQueued(): void {
    const count = this.input.removeWhere(({ stamp }) => this.interrupts.discards(stamp));
    this.inputReads += count;
    this.countDiscarded(count);
  }

  onInputEnded(): void {
    this.inputEnded = true;
    this.input.close();
  }

  onStepEnded(): void {
    this.#stepEnded = true;
    this.endingStep = false;
  }

  onEndUnsupported(): void {
    this.output = "unsupported";
    this.onStepEnded();
    this.changed.notify();
  }

  onOutputEnded(): void {
    const { stored, sent } = this.resendBuffer;
    // The engram asks for its end only when all is stored, so an end before that is from outside.
    if (this.output === "ending") this.output = stored === sent ? "ended" : "finished";
    else if (this.output === "open") this.output = "finished";
  }

  /**
   * A handler that returns by itself is through with the step, if a worker runs it or its input or output has ended.
   * In any other case
   * the step stays open for another engram.
   */
  markReturned({ byItself, assigned }: { byItself: boolean; assigned: boolean }): void {
    this.endingStep =
      byItself &&
      !this.#stepEnded &&
      (assigned || (this.inputEnded && this.input.size === 0) || this.output !== "open");
    this.returned = true;
    this.input.close();
    this.commands.releaseOutput();
    this.changed.notify();
  }
}
