import { Code, ConnectError } from "@connectrpc/connect";
import { binaryMessageProblem, packetProblem } from "@weir/packet";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import type { InjectPacketRequest } from "@weir/proto/weir/v1/session";
import { messageOf } from "@weir/tasks";
import { fits } from "../inbox/inbox-policy.ts";
import { isInputEnded } from "../run/step-ends.ts";
import type { StoryRunController } from "../run/story-run-controller.ts";
import { PacketView } from "./packet-view.ts";
import { deliveryOf } from "./routing-outcome.ts";

/** Stores a stream step's packet for an engram. Like any packet that brings no inputs, it gets the step's `with`. */
export async function injectPacket(
  { run, router }: StoryRunController,
  request: InjectPacketRequest,
): Promise<void> {
  const to = run.engramStep(request.step);
  const view = checked(request.packet);
  if (isInputEnded(run, to))
    throw new ConnectError(`the input of step "${to.id}" has ended`, Code.FailedPrecondition);
  const { unacked, policy } = run.inboxOf(to);
  if (policy.whenFull === "slow_producer" && !fits(unacked, policy.limit, view.bytes.length)) {
    throw new ConnectError(`the buffer of step "${to.id}" is full`, Code.Unavailable);
  }
  // No step id has a colon, so this name cannot be mistaken for a step's.
  const sender = `stream:${request.stream}`;
  const outcome = deliveryOf(to, view, view.content.inputs ? undefined : to.config);
  router.deliver({ step: sender, producer: request.producer, number: request.number }, [outcome], sender);
  await router.flush();
}

function checked(bytes: Uint8Array): PacketView {
  const view = new PacketView(bytes);
  let problem: string | undefined;
  try {
    problem = binaryMessageProblem(DataRequestSchema, bytes) ?? packetProblem(view.packet);
  } catch (error) {
    problem = messageOf(error);
  }
  if (problem) throw new ConnectError(`the packet is refused: ${problem}`, Code.InvalidArgument);
  return view;
}
