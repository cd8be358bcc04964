import { Code, ConnectError } from "@connectrpc/connect";
import { isJsonObject } from "@weir/documents";
import { encodePacket, envelopeFrame, envelopeWithLongInteger, nestingProblem } from "@weir/packet";
import { type JsonObject, type Scope, TemplateError } from "@weir/template";
import type { DeliveryDraft } from "../inbox/inbox.ts";
import { laneOf } from "./lane.ts";
import type { PacketView } from "./packet-view.ts";
import { partitionOf } from "./partition.ts";
import type { PlannedStep } from "./routing-plan.ts";

/** What becomes of a packet at one step. */
export type RoutingOutcome =
  | { to: PlannedStep; kind: "queued"; draft: DeliveryDraft }
  /** A primitive let it through, or a join took it in. */
  | { to: PlannedStep; kind: "passed" | "joining" }
  /** Its `if` or a routing rule said no. */
  | { to: PlannedStep; kind: "filtered" }
  | Dropped;

interface Dropped {
  to: PlannedStep;
  kind: "dropped";
  reason: "template_error" | "missing_step_value" | "max_downstreams" | "unroutable" | "interrupted";
  cause?: string;
}

/**
 * Runs `decide`, and turns any error into a drop of this packet at this step. Throwing would restart the shard, which
 * would read the same packet and fail again, for ever.
 */
export function dropOnError<T>(to: PlannedStep, decide: () => T): T | Dropped {
  try {
    return decide();
  } catch (error) {
    if (!(error instanceof TemplateError))
      return { to, kind: "dropped", reason: "unroutable", cause: ConnectError.from(error).rawMessage };
    return {
      to,
      kind: "dropped",
      reason: error.missingStep ? "missing_step_value" : "template_error",
      cause: error.message,
    };
  }
}

export function runtimeOf(step: PlannedStep, scope: Scope): JsonObject | undefined {
  const runtime = step.runtime?.render(scope);
  const problem = nestingProblem("the evaluated runtime", runtime);
  if (problem) throw new ConnectError(problem, Code.InvalidArgument);
  return isJsonObject(runtime) ? runtime : undefined;
}

/** The packet as an engram step or a signal step gets it. */
export function deliveryTo(to: PlannedStep, view: PacketView, scope: Scope): RoutingOutcome {
  const runtime = runtimeOf(to, scope);
  if (to.step.type === "signal") {
    const { traceparent } = view.packet.metadata;
    // Only an envelope frame can carry a long integer as a number.
    const exact = runtime ? undefined : envelopeWithLongInteger(view.packet)?.payload;
    const packet = encodePacket({
      ...(exact && { frame: envelopeFrame({ payload: exact }) }),
      payload: runtime ?? view.content.payload,
      metadata: traceparent ? { traceparent } : {},
    });
    return { to, kind: "queued", draft: { packet, step: to.id } };
  }
  return deliveryOf(to, view, runtime ?? to.config);
}

/** The packet for an engram step, with `inputs` in place of its own if they are given. */
export function deliveryOf(
  to: PlannedStep,
  view: PacketView,
  inputs: JsonObject | undefined,
): RoutingOutcome {
  const draft = {
    packet: inputs ? view.withInputs(inputs) : view.bytes,
    lane: to.hasLanes ? laneOf(view.packet) : undefined,
    partition: partitionOf(to.settings, view),
  };
  return { to, kind: "queued", draft };
}
