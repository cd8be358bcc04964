import { create } from "@bufbuild/protobuf";
import { type FlowControl, FlowControlSchema, FlowControlSignal } from "@weir/proto/transport/v1/control";

export interface ProducerState {
  /** How many of the call's packets are stored. */
  stored: number;
  paused: boolean;
}

/**
 * Remembers the ack and the pause that a producer was last told on this call, and builds the next FlowControl
 * from the difference. Only the latest state is sent, so nothing piles up for a slow reader. A new call starts
 * afresh.
 */
export class ProducerFlow {
  #told: ProducerState = { stored: 0, paused: false };

  differs({ stored, paused }: ProducerState): boolean {
    return stored !== this.#told.stored || paused !== this.#told.paused;
  }

  tell({ stored, paused }: ProducerState): FlowControl {
    const change = paused ? FlowControlSignal.PAUSE : FlowControlSignal.RESUME;
    const signal = paused === this.#told.paused ? FlowControlSignal.UNSPECIFIED : change;
    this.#told = { stored, paused };
    return create(FlowControlSchema, { ack: BigInt(stored), signal });
  }
}
