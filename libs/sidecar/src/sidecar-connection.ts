import { create } from "@bufbuild/protobuf";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import {
  endActions,
  headerNames,
  interruptActions,
  MAX_FRAME_BYTES,
  type StepAddress,
  sessionHeaders,
  takeStamp,
} from "@weir/packet";
import {
  type ControlRequest,
  ControlRequestSchema,
  type ControlResponse,
  type DataRequest,
  DataRequestSchema,
  type TransportConnectorService,
} from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { pause, TaskGroup } from "@weir/tasks";
import type { PacketRepairer } from "./go-receiver/packet-repairer.ts";
import type { EngramDataCall, RelayState } from "./relay-state.ts";

/** When one call breaks, the other has this long to hand over its last packets or acknowledgements. */
const FINAL_FLUSH_MS = 1_000;
/**
 * How long to wait for the engram's Control call, which ends just after its Data call and may still hold
 * receipts.
 */
const LAST_RECEIPTS_MS = 500;
/**
 * How long to wait for the engram's exit code. Its calls close the same way after a crash and after a normal
 * end, so only that code tells them apart.
 */
const EXIT_MS = 5_000;

/**
 * One Data call and one Control call to the gateway, on behalf of one Data call of the engram. If either
 * breaks, `Sidecar` makes a new connection, which resends the packets that are not stored. Its stages are:
 * - open: it relays packets and control messages both ways.
 * - closing control: the engram has gone and all it sent is stored, so Control is being closed.
 * - closing data: the gateway has every receipt. Data now closes, or is cancelled if the engram's process
 *   failed.
 */
export class SidecarConnection {
  /** Whether the gateway has connected the step. */
  accepted = false;
  readonly #client: Client<typeof TransportConnectorService>;
  readonly #relay: RelayState;
  readonly #dataCall: EngramDataCall;
  readonly #repairer: PacketRepairer;
  readonly #headers: Record<string, string>;
  readonly #storedBefore: number;
  #stage: "open" | "closing control" | "closing data" = "open";

  constructor(
    client: Client<typeof TransportConnectorService>,
    address: StepAddress,
    relay: RelayState,
    dataCall: EngramDataCall,
    repairer: PacketRepairer,
  ) {
    this.#client = client;
    this.#relay = relay;
    this.#dataCall = dataCall;
    this.#repairer = repairer;
    this.#storedBefore = relay.resendBuffer.stored;
    this.#headers = {
      ...sessionHeaders(address, relay.resendBuffer),
      // The Go SDK ends its session on a larger message, and would do so again at each redelivery.
      [headerNames.maxReceiveBytes]: String(MAX_FRAME_BYTES),
    };
  }

  /**
   * Resolves when the engram's Data call has ended and all of it is stored, or a newer one has begun. Rejects
   * if a call to the gateway breaks.
   */
  async run(signal: AbortSignal): Promise<void> {
    const calls = new TaskGroup(signal);
    const failures: unknown[] = [];
    const broke = async (error: unknown): Promise<void> => {
      if (calls.signal.aborted) return;
      if (failures.push(error) === 1) await pause(FINAL_FLUSH_MS, calls.signal);
      calls.stop();
    };
    calls.spawn((open) => this.#data(open).then(() => calls.stop(), broke));
    calls.spawn((open) => this.#control(open).catch(broke));
    calls.spawn((open) => this.#leave(calls, open));
    calls.spawn((open) =>
      this.#relay.changed.until(() => this.#relay.dataCall !== this.#dataCall, open).then(() => calls.stop()),
    );
    await calls.join();
    if (failures.length > 0) throw failures[0];
  }

  async #data(signal: AbortSignal): Promise<void> {
    const { interrupts, changed } = this.#relay;
    let repairs: boolean | undefined;
    for await (const packet of this.#client.data(this.#packets(signal), { headers: this.#headers, signal })) {
      const stamp = takeStamp(packet);
      // The engram must be told of an interrupt before it gets what follows that.
      if (stamp.number > interrupts.latest)
        await changed.until(() => stamp.number <= interrupts.latest, signal);
      if (stamp.number > interrupts.latest) return;
      // Decided once, so that all chunks of a message go the same way.
      repairs ??= this.#relay.isGoSdk;
      const packets = repairs ? this.#repairer.take(packet, stamp) : [packet];
      if (packets.length > 0 && interrupts.discards(stamp)) this.#relay.reportInterrupts(1);
      else for (const each of packets) await this.#dataCall.responses.send(each, signal);
    }
    if (this.#stage !== "closing data") throw closedEarly();
  }

  async #control(signal: AbortSignal): Promise<void> {
    for await (const response of this.#client.control(this.#requests(signal), {
      headers: this.#headers,
      signal,
    })) {
      this.#onControlResponse(response);
      this.#relay.changed.notify();
    }
    if (this.#stage === "open") throw closedEarly();
    this.#stage = "closing data";
    this.#relay.changed.notify();
  }

  #onControlResponse(response: ControlResponse): void {
    const { action, customAction, flow } = response;
    if (customAction === endActions.stepEnded) this.#relay.step = "ended";
    if (flow) {
      this.#relay.resendBuffer.markStored(this.#storedBefore + Number(flow.ack));
    } else if (customAction === interruptActions.notice) {
      this.#onInterrupt(response);
    } else if (action >= ControlAction.HANDOFF_DRAINING && action <= ControlAction.HANDOFF_READY) {
      this.accepted ||= action !== ControlAction.HANDOFF_DRAINING;
      this.#relay.handOff(response);
    } else if (action !== ControlAction.CONNECTOR_READY) {
      this.#relay.sendToEngram(response);
    }
  }

  /** An engram that has not been connected yet has nothing to interrupt, so it is not told. */
  #onInterrupt(directive: ControlResponse): void {
    const relay = this.#relay;
    const { added, stored } = relay.resendBuffer;
    const isNew = relay.handoff === undefined;
    if (relay.interrupts.take(directive.metadata, { stale: isNew ? stored : added, stored }) && !isNew)
      relay.sendToEngram(directive);
    relay.reportInterrupts(0);
  }

  /** Control closes before Data, because the gateway takes no receipt once the step has left. */
  async #leave(calls: TaskGroup, signal: AbortSignal): Promise<void> {
    const relay = this.#relay;
    const { changed, resendBuffer, requests } = relay;
    if (!(await changed.until(() => this.#dataCall.ended, signal))) return;
    await changed.until(() => relay.control === undefined, signal, LAST_RECEIPTS_MS);
    await changed.until(() => relay.process !== "running", signal, EXIT_MS);
    await changed.until(() => this.accepted && resendBuffer.unstored + requests.length === 0, signal);
    await changed.until(() => relay.step !== "ending", signal);
    this.#stage = "closing control";
    changed.notify();
    if (relay.process !== "failed") return;
    // The engram crashed. Data is cancelled and not closed, so that the hub counts the step as lost and not
    // as having left.
    await changed.until(() => this.#stage === "closing data", signal);
    calls.stop();
  }

  async *#packets(signal: AbortSignal): AsyncGenerator<DataRequest> {
    const { resendBuffer, changed } = this.#relay;
    const leaves = (): boolean => this.#stage === "closing data" && this.#relay.process !== "failed";
    const markerBefore = this.#relay.interrupts.markers();
    let written = this.#storedBefore;
    // A new engram's first packets are marked by the interrupts that the gateway tells of before it accepts the step.
    await changed.until(() => this.accepted || leaves(), signal);
    while (await changed.until(() => written < resendBuffer.added || leaves(), signal)) {
      const metadata = markerBefore(written);
      const packet = resendBuffer.after(written++);
      if (!packet) return;
      if (metadata) yield create(DataRequestSchema, { metadata });
      yield packet;
    }
  }

  async *#requests(signal: AbortSignal): AsyncGenerator<ControlRequest> {
    const { resendBuffer, changed, requests, directions } = this.#relay;
    yield* [...directions.values()];
    let gone = false;
    const justGone = (): boolean => this.#dataCall.ended && !gone;
    const due = (): boolean => requests[0] !== undefined && requests[0].after <= resendBuffer.stored;
    while (await changed.until(() => due() || justGone() || this.#stage !== "open", signal)) {
      const next = due() ? requests.shift() : undefined;
      if (next) {
        changed.notify();
        yield next.request;
      } else if (justGone()) {
        gone = true;
        // The engram has gone. Stop its input, so that further packets wait for the step's next engram. Start
        // its output, in case it left that stopped, so that its last packets get stored.
        yield create(ControlRequestSchema, { action: ControlAction.STOP_DOWNSTREAM });
        yield create(ControlRequestSchema, { action: ControlAction.START_UPSTREAM });
        if (this.#relay.step === "ending")
          yield create(ControlRequestSchema, { customAction: endActions.endStep });
      } else {
        return;
      }
    }
  }
}

function closedEarly(): ConnectError {
  return new ConnectError("the gateway closed the stream", Code.Unavailable);
}
