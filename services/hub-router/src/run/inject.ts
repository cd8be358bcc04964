import { Code, ConnectError } from "@connectrpc/connect";
import { binaryMessageProblem, packetProblem } from "@weir/packet";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import type { InjectPacketRequest } from "@weir/proto/weir/v1/session";
import { messageOf } from "@weir/tasks";
import { fits } from "../inbox/policy.ts";
import { deliveryOf } from "../routing/outcome.ts";
import { PacketView } from "../routing/packet-view.ts";
import type { LiveRun } from "./live-run.ts";

/** Stores a stream step's packet for an engram. Like any packet that brings no inputs, it gets the step's `with`. */
export async function inject({ run, traffic }: LiveRun, request: InjectPacketRequest): Promise<void> {
  const to = run.engramStep(request.step);
  const view = checked(request.packet);
  const { backlog, policy } = run.inboxOf(to);
  if (policy.whenFull === "slow_producer" && !fits(backlog, policy.limit, view.bytes.length)) {
    throw new ConnectError(`the buffer of step "${to.id}" is full`, Code.Unavailable);
  }
  // No step id has a colon.
  const sender = `stream:${request.stream}`;
  const outcome = deliveryOf(to, view, view.content.inputs ? undefined : to.config);
  traffic.deliver({ step: sender, producer: request.producer, number: request.number }, [outcome], sender);
  await traffic.flush();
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
