import { randomUUID } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { headerNames, isHeartbeat, PROTOCOL_VERSION } from "@weir/packet";
import {
  type ControlRequestSchema,
  type DataRequest,
  TransportConnectorService,
} from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { TaskGroup } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import { WeirError } from "../weir-error.ts";
import type { EngramState } from "./engram-state.ts";

export interface StepAddress {
  namespace: string;
  run: string;
  step: string;
}

/** One connection of an engram: a Data call and a Control call. */
export class Session {
  /** Whether the server accepted it. */
  accepted = false;
  readonly #connection: Connection;
  readonly #state: EngramState;
  readonly #headers: Record<string, string>;
  readonly #storedBefore: number;
  #controlClosing = false;
  #controlClosed = false;

  constructor(connection: Connection, { namespace, run, step }: StepAddress, state: EngramState) {
    this.#connection = connection;
    this.#state = state;
    this.#storedBefore = state.outbox.stored;
    this.#headers = {
      [headerNames.protocol]: PROTOCOL_VERSION,
      [headerNames.namespace]: namespace,
      [headerNames.run]: run,
      [headerNames.step]: step,
      [headerNames.pair]: randomUUID(),
      [headerNames.producer]: state.outbox.producer,
      [headerNames.producerAcked]: String(this.#storedBefore),
    };
  }

  /** Resolves when the engram has settled and both calls have ended in order. Rejects if either breaks. */
  run(signal: AbortSignal): Promise<void> {
    this.#state.outbox.rewind();
    const calls = new TaskGroup(signal);
    calls.spawn((running) => this.#data(running).then(() => calls.stop()));
    calls.spawn((running) => this.#control(running));
    return calls.join();
  }

  async #data(signal: AbortSignal): Promise<void> {
    const client = this.#connection.client(TransportConnectorService);
    for await (const packet of client.data(this.#packets(signal), { headers: this.#headers, signal })) {
      if (!isHeartbeat(packet)) await this.#state.receive(packet, signal);
    }
    if (!this.#controlClosed) throw closedEarly();
  }

  async #control(signal: AbortSignal): Promise<void> {
    const state = this.#state;
    const client = this.#connection.client(TransportConnectorService);
    for await (const { action, flow } of client.control(this.#receipts(signal), {
      headers: this.#headers,
      signal,
    })) {
      if (flow) state.outbox.markStored(this.#storedBefore + Number(flow.ack));
      if (action !== ControlAction.HANDOFF_CUTOVER) continue;
      this.accepted = true;
      state.connected = true;
      state.changed.notify();
    }
    if (!this.#controlClosing) throw closedEarly();
    this.#controlClosed = true;
    state.changed.notify();
  }

  /** Data closes after Control, because the gateway takes no receipt once the step has left. */
  async *#packets(signal: AbortSignal): AsyncGenerator<DataRequest> {
    const { outbox, changed } = this.#state;
    while (
      (await changed.until(() => outbox.unwritten > 0 || this.#controlClosed, signal)) &&
      !this.#controlClosed
    ) {
      for (let packet = outbox.takeNext(); packet; packet = signal.aborted ? undefined : outbox.takeNext())
        yield packet;
    }
  }

  async *#receipts(signal: AbortSignal): AsyncGenerator<MessageInitShape<typeof ControlRequestSchema>> {
    const state = this.#state;
    const hasNews = (): boolean => state.progress.hasNews(state.outbox.stored);
    while (await state.changed.until(() => hasNews() || (state.settled && this.accepted), signal)) {
      if (!hasNews()) {
        this.#controlClosing = true;
        return;
      }
      yield { action: ControlAction.ACK, flow: state.progress.takeAcks(state.outbox.stored) };
    }
  }
}

function closedEarly(): WeirError {
  return new WeirError("unavailable", "The server closed the stream.");
}
