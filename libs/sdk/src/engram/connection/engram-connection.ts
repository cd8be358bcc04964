import { create } from "@bufbuild/protobuf";
import {
  ChunkAssembler,
  ChunkError,
  endActions,
  headerNames,
  interruptActions,
  isHeartbeat,
  metadataKeys,
  type PacketStamp,
  type StepAddress,
  sessionHeaders,
  takeStamp,
} from "@weir/packet";
import {
  type ControlResponse,
  type DataRequest,
  DataRequestSchema,
  TransportConnectorService,
} from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { every, TaskGroup } from "@weir/tasks";
import type { GatewayClient } from "../../gateway-client.ts";
import { unchanged, watch } from "../../watchdog.ts";
import { WeirError } from "../../weir-error.ts";
import { type ControlMessage, directiveOf, heartbeat } from "../control/control-wire.ts";
import { interruptRequest } from "../control/interrupt-calls.ts";
import type { EngramState } from "../engram-state.ts";
import { EngramHandshake } from "./engram-handshake.ts";
import { endedPhase } from "./run-end.ts";

/**
 * One connection of an engram to the gateway: a Data call and a Control call. All that must outlast it is in
 * `EngramState`, so when either call breaks, `stayConnected` makes a new one, which resends what is not
 * stored.
 * Control always closes before Data. Its states are:
 * - open: it carries commands, interrupts, replies to directives, heartbeats and receipts.
 * - closing: the engram has settled and has closed its side.
 * - closed: the gateway has closed its side too, so it has every receipt and Data may close.
 */
export class EngramConnection {
  readonly handshake: EngramHandshake = new EngramHandshake();
  readonly #connection: GatewayClient;
  readonly #state: EngramState;
  readonly #headers: Record<string, string>;
  /** How many packets earlier connections got stored. The gateway's acknowledgements count from 0 on each. */
  readonly #storedBefore: number;
  readonly #replies: ControlMessage[] = [];
  #heartbeatDue = false;
  /** The id of the last interrupt that this connection has asked for. */
  #interruptSent = 0;
  /** The gateway has told of an interrupt, and waits to hear that the engram knows. */
  #heardDue = false;
  /** The last of `endActions` that this connection has sent. */
  #endSent: string | undefined;
  /** Counts the gateway's messages, so that a watchdog can tell when none is arriving. */
  #received = 0;
  #writes = 0;
  #writing = false;
  #controlState: "open" | "closing" | "closed" = "open";

  constructor(connection: GatewayClient, address: StepAddress, state: EngramState) {
    this.#connection = connection;
    this.#state = state;
    this.#storedBefore = state.resendBuffer.stored;
    this.#headers = {
      ...sessionHeaders(address, state.resendBuffer),
      [headerNames.endsStep]: "true",
      ...(state.pacedByReading && { [headerNames.pacesByReading]: "true" }),
    };
  }

  /** Resolves when the engram has settled and both calls have ended in order. Rejects if either breaks. */
  run(signal: AbortSignal): Promise<void> {
    const state = this.#state;
    state.resendBuffer.rewind();
    state.commands.rewind();
    const calls = new TaskGroup(signal);
    const backpressure = new TaskGroup(calls.signal);
    calls.spawn((running) => this.#data(running, backpressure.signal).then(() => calls.stop()));
    calls.spawn((running) =>
      this.#control(running).catch((error: unknown) => {
        state.endedAs = endedPhase(error);
        if (state.endedAs === undefined) throw error;
        // The run has ended, but its last packets may still be on their way. Data is therefore read to its
        // end, and no longer waits for a slow handler.
        backpressure.stop();
      }),
    );
    this.#startWatchdogs(calls);
    return calls.join();
  }

  #startWatchdogs(calls: TaskGroup): void {
    const { dialTimeoutMs, messageTimeoutMs, hangTimeoutMs, sendTimeoutMs, heartbeatIntervalMs } =
      this.#state.settings;
    const limit = (ms: number, problem: string, isStuck: () => boolean): void =>
      calls.spawn((running) => watch(ms, problem, isStuck, running));
    const beat = (): void => {
      this.#heartbeatDue = true;
      this.#state.changed.notify();
    };
    for (const ms of [messageTimeoutMs, hangTimeoutMs]) {
      const silent = unchanged(() => this.#received);
      limit(ms, "The gateway was silent", () => {
        if (!silent()) return false;
        // Send a heartbeat, which a healthy gateway answers. Otherwise an idle stream would be given up
        // whenever this limit is shorter than the interval of the gateway's own heartbeats.
        beat();
        return true;
      });
    }
    const sameWrite = unchanged(() => this.#writes);
    limit(sendTimeoutMs, "A send was blocked", () => sameWrite() && this.#writing);
    limit(dialTimeoutMs, "The gateway did not answer", () => this.#received === 0);
    limit(messageTimeoutMs, "The gateway did not complete the handshake", () => !this.handshake.complete);
    if (heartbeatIntervalMs > 0) calls.spawn((running) => every(heartbeatIntervalMs, running, beat));
  }

  async #data(signal: AbortSignal, backpressure: AbortSignal): Promise<void> {
    const client = this.#connection.client(TransportConnectorService);
    const chunks = new ChunkAssembler();
    try {
      for await (const packet of client.data(this.#packets(signal), { headers: this.#headers, signal })) {
        this.#received++;
        if (isHeartbeat(packet)) {
          if (packet.metadata[metadataKeys.inputEnded]) this.#state.onInputEnded();
          continue;
        }
        // All chunks of a message have the same sequence, so the second would look like a redelivery of the
        // first. They are joined before `receive` checks the sequence.
        const whole = packet.envelope?.chunkCount ? chunks.add(packet, performance.now()) : packet;
        if (!whole) continue;
        const stamp = takeStamp(whole);
        if (stamp.number > this.#state.interrupts.latest && !(await this.#untilHeard(stamp, backpressure)))
          return;
        await this.#state.receive(whole, stamp, backpressure);
      }
    } catch (error) {
      if (!(error instanceof ChunkError)) throw error;
      throw new WeirError("invalid_argument", `Received a bad chunk: ${error.message}`, { cause: error });
    }
    if (this.#controlState !== "closed") throw closedEarly();
  }

  /**
   * Data is ahead of Control, and an answer to its packet would count as sent before an interrupt that it follows. False
   * if the connection ends first, and the packet is then left to the next.
   */
  async #untilHeard({ number }: PacketStamp, signal: AbortSignal): Promise<boolean> {
    const state = this.#state;
    return (
      (await state.changed.until(() => number <= state.interrupts.latest, signal)) ||
      state.endedAs !== undefined
    );
  }

  async #control(signal: AbortSignal): Promise<void> {
    const state = this.#state;
    const client = this.#connection.client(TransportConnectorService);
    const reply = (message: ControlMessage): void => {
      this.#replies.push(message);
      state.changed.notify();
    };
    for await (const response of client.control(this.#requests(signal), { headers: this.#headers, signal })) {
      this.#received++;
      if (response.flow) state.resendBuffer.markStored(this.#storedBefore + Number(response.flow.ack));
      this.#readEnd(response);
      const directive = this.#takeInterrupt(response) ? undefined : directiveOf(response);
      if (!directive) continue;
      this.handshake.take(directive);
      state.directives.push({ directive, accepted: this.handshake.accepted, reply });
      state.changed.notify();
    }
    if (this.#controlState === "open") throw closedEarly();
    this.#controlState = "closed";
    state.changed.notify();
  }

  #readEnd({ customAction, metadata }: ControlResponse): void {
    const state = this.#state;
    if (customAction === endActions.outputEnded) state.onOutputEnded();
    else if (customAction === endActions.stepEnded) state.onStepEnded();
    else if (metadata.received === endActions.endOutput && metadata.handled === "false")
      state.onEndUnsupported();
  }

  /** Acts on what concerns interrupts. True if the engram's directive handler is not to see it. */
  #takeInterrupt({ customAction, metadata }: ControlResponse): boolean {
    const state = this.#state;
    if (customAction === interruptActions.notice) {
      this.#heardDue = true;
      // An engram that has not yet started has nothing to interrupt.
      return !(state.onInterrupt(metadata) && state.connected);
    }
    if (customAction === interruptActions.done) state.interruptCalls.onAnswer(metadata);
    else if (metadata.received === interruptActions.request && metadata.handled === "false")
      state.interruptCalls.onUnsupported();
    return customAction === interruptActions.done;
  }

  /** The request or report about interrupts that is due. */
  #nextAboutInterrupts(): ControlMessage | undefined {
    const state = this.#state;
    const call = state.interruptCalls.next;
    if (call && call.id > this.#interruptSent) {
      this.#interruptSent = call.id;
      return interruptRequest(call);
    }
    if (!this.#heardDue && state.discarded === 0) return undefined;
    const metadata = { number: String(state.interrupts.latest), discarded: String(state.discarded) };
    this.#heardDue = false;
    state.discarded = 0;
    return { customAction: interruptActions.heard, metadata };
  }

  /** The end to ask for, once all that was sent before it is stored. */
  #endDue(): string | undefined {
    const { output, endingStep, resendBuffer } = this.#state;
    const action = endingStep ? endActions.endStep : output === "ending" ? endActions.endOutput : undefined;
    return action !== this.#endSent && resendBuffer.stored === resendBuffer.sent ? action : undefined;
  }

  /** Data closes after Control, because the gateway takes no receipt once the step has left. */
  async *#packets(signal: AbortSignal): AsyncGenerator<DataRequest> {
    const { resendBuffer, changed, interruptCalls, interrupts } = this.#state;
    const markerBefore = interrupts.markers();
    const mayWrite = (): boolean =>
      resendBuffer.unwritten > 0 && this.handshake.maySend && resendBuffer.next < interruptCalls.heldFrom;
    const canProceed = (): boolean => mayWrite() || this.#controlState === "closed";
    while ((await changed.until(canProceed, signal)) && this.#controlState !== "closed") {
      this.#writing = true;
      while (mayWrite() && !signal.aborted) {
        const metadata = markerBefore(resendBuffer.next);
        const packet = metadata ? create(DataRequestSchema, { metadata }) : resendBuffer.takeNext();
        if (!packet) break;
        this.#writes++;
        yield packet;
      }
      this.#writing = false;
    }
  }

  async *#requests(signal: AbortSignal): AsyncGenerator<ControlMessage> {
    const state = this.#state;
    const { commands, receipts, resendBuffer } = state;
    const hasUnsent = (): boolean =>
      this.#endDue() !== undefined ||
      this.#heartbeatDue ||
      this.#heardDue ||
      state.discarded > 0 ||
      (state.interruptCalls.next?.id ?? 0) > this.#interruptSent ||
      commands.hasUnsent ||
      this.#replies.length > 0 ||
      receipts.hasUnsent(resendBuffer.stored);
    const canProceed = (): boolean => hasUnsent() || (state.settled && this.handshake.accepted);
    while ((await state.changed.until(canProceed, signal)) && !signal.aborted) {
      const next = this.#nextAboutInterrupts() ?? commands.takeNext() ?? this.#replies.shift();
      if (next) {
        yield next;
      } else if (this.#heartbeatDue) {
        this.#heartbeatDue = false;
        yield heartbeat();
      } else if (receipts.hasUnsent(resendBuffer.stored)) {
        yield { action: ControlAction.ACK, flow: receipts.takeAcks(resendBuffer.stored) };
      } else if (this.#endDue()) {
        this.#endSent = this.#endDue();
        yield { customAction: this.#endSent };
      } else {
        this.#controlState = "closing";
        return;
      }
    }
  }
}

function closedEarly(): WeirError {
  return new WeirError("unavailable", "The server closed the stream.");
}
