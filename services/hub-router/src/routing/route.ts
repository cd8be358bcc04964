import { isJsonObject } from "@weir/documents";
import { type JsonObject, type Scope, TemplateError } from "@weir/template";
import { encodePacket, type PacketView } from "./packet-view.ts";
import type { Plan, PlannedStep } from "./plan.ts";
import { packetScope } from "./scope.ts";

/** What becomes of a packet at one step. A step whose `if` is false has no outcome. */
export type Outcome =
  | { to: PlannedStep; packet: Uint8Array }
  | { to: PlannedStep; dropped: "template_error" | "missing_step_value"; cause: string };

/** Decides where a packet from `sender` goes, and in what form. */
export function routePacket(plan: Plan, sender: PlannedStep, view: PacketView): Outcome[] {
  const scope = packetScope(plan.inputs, sender.id, view);
  return sender.candidates.flatMap((candidate) => offer(candidate, view, scope) ?? []);
}

/** A template that fails costs this step this packet, and nothing more. */
export function offer(to: PlannedStep, view: PacketView, scope: Scope): Outcome | undefined {
  try {
    if (to.condition && !to.condition.render(scope)) return undefined;
    const runtime = to.runtime?.render(scope);
    return { to, packet: shape(to, view, isJsonObject(runtime) ? runtime : undefined) };
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    return { to, dropped: error.missingStep ? "missing_step_value" : "template_error", cause: error.message };
  }
}

function shape(to: PlannedStep, view: PacketView, runtime: JsonObject | undefined): Uint8Array {
  if (to.step.type === "signal") {
    const { traceparent } = view.packet.metadata;
    return encodePacket({
      payload: runtime ?? view.content.payload,
      metadata: traceparent ? { traceparent } : {},
    });
  }
  const inputs = runtime ?? to.config;
  return inputs ? view.withInputs(inputs) : view.bytes;
}
