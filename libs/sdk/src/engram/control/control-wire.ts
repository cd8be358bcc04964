import type { MessageInitShape } from "@bufbuild/protobuf";
import { endActions, interruptActions } from "@weir/packet";
import type { ControlRequestSchema, ControlResponse } from "@weir/proto/transport/v1/connector";
import { ControlAction, FlowControlSignal } from "@weir/proto/transport/v1/control";
import type { ControlCommand, Directive } from "./directive.ts";

export type ControlMessage = MessageInitShape<typeof ControlRequestSchema>;

export const COMMANDS: Record<ControlCommand, ControlMessage> = {
  start: { action: ControlAction.START },
  stop: { action: ControlAction.STOP },
  "start-upstream": { action: ControlAction.START_UPSTREAM },
  "stop-upstream": { action: ControlAction.STOP_UPSTREAM },
  "start-downstream": { action: ControlAction.START_DOWNSTREAM },
  "stop-downstream": { action: ControlAction.STOP_DOWNSTREAM },
  pause: { customAction: "pause" },
  resume: { customAction: "resume" },
};

/** The directive in a Control response. Undefined for an acknowledgement, which needs no reply. */
export function directiveOf({
  action,
  customAction,
  flow,
  metadata,
  error,
}: ControlResponse): Directive | undefined {
  if (customAction) return { type: customAction, metadata };
  if (flow?.signal === FlowControlSignal.PAUSE) return { type: "pause", metadata };
  if (flow?.signal === FlowControlSignal.RESUME) return { type: "resume", metadata };
  if (action === ControlAction.ACK || action === ControlAction.UNSPECIFIED) return undefined;
  const name = (ControlAction[action] ?? "unknown").toLowerCase();
  return {
    type: name.replace("_", /^(connector|handoff)/.test(name) ? "." : "-"),
    metadata: error ? { ...metadata, code: String(error.code), message: error.message } : metadata,
  };
}

/** The reply to a directive. `handled` is the answer of the engram's directive handler, if it was asked. */
export function acknowledgement({ type }: Directive, handled?: boolean): ControlMessage {
  const reason = builtInReason(type);
  const metadata: Record<string, string> = { type, handled: String(handled ?? reason !== undefined) };
  if (reason || handled === undefined) metadata.reason = reason ?? "no_control_handler";
  return { action: ControlAction.ACK, metadata };
}

export function heartbeat(): ControlMessage {
  return { action: ControlAction.HEARTBEAT, metadata: { ts: String(Date.now()) } };
}

/**
 * Whether a directive only shows that the gateway is alive. The engram's directive handler does not get
 * those.
 */
export function isSignOfLife(type: string): boolean {
  return type === "heartbeat" || type === "noop";
}

function builtInReason(type: string): string | undefined {
  if (type === "connector.ready") return "startup";
  if (type === "connector.capabilities") return "capabilities";
  if (type === endActions.outputEnded || type === endActions.stepEnded) return "end";
  if (type === interruptActions.notice) return "interrupt";
  if (type.startsWith("handoff.")) return "handoff";
  return isSignOfLife(type) ? "noop" : undefined;
}
