import { endActions, interruptActions, RECEIPT_ACTION, readCount } from "@weir/packet";
import type { ControlRequest } from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { StepStage } from "@weir/proto/weir/v1/session";
import type { InterruptRequest } from "../session/session-interrupts.ts";
import type { Direction } from "./observed-capabilities.ts";

type OpenDirections = Partial<Record<Direction, boolean>>;

const DIRECTIONS_BY_ACTION = new Map<string, OpenDirections>([
  ["start", { upstream: true, downstream: true }],
  ["resume", { upstream: true, downstream: true }],
  ["stop", { upstream: false, downstream: false }],
  ["pause", { upstream: false, downstream: false }],
  ["start_upstream", { upstream: true }],
  ["stop_upstream", { upstream: false }],
  ["start_downstream", { downstream: true }],
  ["stop_downstream", { downstream: false }],
  ["noop", {}],
]);

const STAGES_BY_ACTION = new Map<string, StepStage>([
  [endActions.endOutput, StepStage.ENDED],
  [endActions.endStep, StepStage.GONE],
]);

/** What a control message asks for, apart from its `flow`. */
export interface Directive {
  /** The metadata of the ACK that answers it, if it gets one. */
  reply?: Record<string, string>;
  open?: OpenDirections;
  receipt?: { partition: string; sequence: bigint };
  heartbeat?: true;
  stage?: StepStage;
  interrupt?: InterruptRequest;
  heard?: { number: number; discarded: number };
}

export function readDirective({ action, customAction, metadata }: ControlRequest): Directive {
  const received = (customAction.trim() || (ControlAction[action] ?? String(action))).toLowerCase();
  if (received === RECEIPT_ACTION) {
    const { partition = "", sequence = "" } = metadata;
    return /^\d{1,20}$/.test(sequence) ? { receipt: { partition, sequence: BigInt(sequence) } } : {};
  }
  if (received === interruptActions.heard)
    return { heard: { number: readCount(metadata.number), discarded: readCount(metadata.discarded) } };
  if (received === interruptActions.request) {
    const steps = (metadata.steps ?? "").split(",").map((step) => step.trim());
    const interrupt = { steps, id: readCount(metadata.id), sent: readCount(metadata.sent) };
    return { interrupt, reply: { received, handled: "true" } };
  }
  if (received === "ack" || received === "unspecified") return {};
  if (received === "heartbeat")
    return { heartbeat: true, reply: { received, handled: "true", status: "alive" } };
  const stage = STAGES_BY_ACTION.get(received);
  if (stage) return { stage, reply: { received, handled: "true" } };
  const open = DIRECTIONS_BY_ACTION.get(received.replace(/[-.]/, "_"));
  return open
    ? { open, reply: { received, handled: "true" } }
    : { reply: { received, handled: "false", reason: "unknown" } };
}
