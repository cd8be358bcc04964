import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { encodedSize, flowProblem, metadataKeys, type Packet } from "@weir/packet";
import { type FlowControl, FlowControlSignal } from "@weir/proto/transport/v1/control";
import {
  type ProcessRequest,
  type ProcessResponse,
  ProcessResponseSchema,
} from "@weir/proto/transport/v1/hub";
import { type Channel, every, Notifier, together } from "@weir/tasks";
import { ProducerFlow, type ProducerState } from "../../control/producer-flow.ts";
import type { PacketContext } from "../../packet-context.ts";
import { sendAll } from "../../respond.ts";
import { withSafeError } from "../../sending/framing.ts";
import type { StepIdentity } from "../../session/step-identity.ts";
import { StepSession } from "../../session/step-session.ts";
import { ProcessCredit } from "./process-credit.ts";

const HEARTBEAT = create(ProcessResponseSchema, {
  packet: { metadata: { [metadataKeys.heartbeat]: "true" }, payload: {} },
});

const INTERRUPT = create(ProcessResponseSchema, {
  packet: { metadata: { [metadataKeys.heartbeat]: "true", [metadataKeys.interrupt]: "true" }, payload: {} },
});

/**
 * A connector's Process call: one session, whose packets and flow control share a single stream. It holds the
 * credit that the connector has granted and whether it has paused, and delivers only while both allow.
 * Neither outlasts the call: a connector that reconnects starts with the step's initial credit.
 */
export class ProcessCall {
  readonly #context: PacketContext;
  readonly #responses: Channel<ProcessResponse>;
  readonly #session: StepSession;
  readonly #state: ProducerState = { stored: 0, paused: false };
  readonly #changed = new Notifier();
  readonly #flow = new ProducerFlow();
  #credit = new ProcessCredit({ creditMessages: 0, creditBytes: 0 });
  #receiving = true;

  constructor(context: PacketContext, identity: StepIdentity, responses: Channel<ProcessResponse>) {
    this.#context = context;
    this.#responses = responses;
    this.#session = new StepSession(context, identity, {
      grantsCredit: true,
      accepts: (bytes) => this.#receiving && this.#credit.covers(bytes),
      shape: withSafeError,
      deliver: (packets, signal) => this.#deliver(packets, signal),
      maySend: () => true,
      onOpen: (terms): void => {
        this.#credit = new ProcessCredit(terms);
      },
      onStored: (stored) => this.#report({ stored }),
      onInterrupt: () => responses.push(INTERRUPT),
      // Process has no handoff directives, and PAUSE says the same to a producer.
      onState: ({ link, paused }) => this.#report({ paused: paused || link !== "hub_connected" }),
    });
  }

  async run(requests: AsyncIterable<ProcessRequest>, signal: AbortSignal): Promise<void> {
    const responses = this.#responses;
    try {
      await together(signal, [
        (running) => this.#session.run(this.#packetsOf(requests), running),
        (running) => every(this.#context.heartbeatMs, running, () => responses.send(HEARTBEAT, running)),
        async (running) => {
          while (await this.#changed.until(() => this.#flow.differs(this.#state), running))
            await sendAll(responses, [this.#flowUpdate()], running);
        },
      ]);
    } finally {
      if (this.#flow.differs(this.#state)) responses.push(this.#flowUpdate());
    }
  }

  async *#packetsOf(requests: AsyncIterable<ProcessRequest>): AsyncGenerator<Packet> {
    for await (const { flow, packet } of requests) {
      if (flow) this.#applyFlowControl(flow);
      if (packet) yield packet;
    }
  }

  #applyFlowControl(flow: FlowControl): void {
    const problem = flowProblem(flow);
    if (problem) throw new ConnectError(`a FlowControl is refused: ${problem}`, Code.InvalidArgument);
    if (flow.signal) this.#receiving = flow.signal !== FlowControlSignal.PAUSE;
    this.#credit.add(flow);
    this.#session.onCumulativeReceipt(flow);
  }

  #deliver(packets: Packet[], signal: AbortSignal): Promise<void> {
    const credit = this.#credit;
    credit.spend(credit.countsBytes ? packets.reduce((sum, packet) => sum + encodedSize(packet), 0) : 0);
    return sendAll(this.#responses, packets.map(responseOf), signal);
  }

  #report(update: Partial<ProducerState>): void {
    Object.assign(this.#state, update);
    this.#changed.notify();
  }

  #flowUpdate(): ProcessResponse {
    return create(ProcessResponseSchema, { flow: this.#flow.tell(this.#state) });
  }
}

/** Field by field, because the packet may be a message of another type. */
function responseOf({ frame, metadata, payload, inputs, transports, envelope }: Packet): ProcessResponse {
  return create(ProcessResponseSchema, {
    packet: { frame, metadata, payload, inputs, transports, envelope },
  });
}
