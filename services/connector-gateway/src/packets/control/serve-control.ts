import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { controlProblem, endActions, interruptActions, interruptMetadata } from "@weir/packet";
import {
  type ControlRequest,
  type ControlResponse,
  ControlResponseSchema,
} from "@weir/proto/transport/v1/connector";
import { ControlAction, FlowControlSignal } from "@weir/proto/transport/v1/control";
import { StepStage } from "@weir/proto/weir/v1/session";
import { abortable, every, together, untilAborted, within } from "@weir/tasks";
import type { PacketContext } from "../packet-context.ts";
import { type Responses, shuttingDown } from "../respond.ts";
import type { LinkState } from "../session/step-session.ts";
import type { DataControlPair } from "./data-control-pair.ts";
import { readDirective } from "./directives.ts";
import { InterruptRequests } from "./interrupt-requests.ts";
import { ProducerFlow } from "./producer-flow.ts";

type Response = MessageInitShape<typeof ControlResponseSchema>;

export interface ControlCall {
  pair: DataControlPair;
  requests: AsyncIterable<ControlRequest>;
  responses: Responses<ControlResponse>;
}

/**
 * Serves an engram's Control call: the handshake, its receipts and directives, and updates about the paired
 * Data call.
 */
export function serveControl(context: PacketContext, call: ControlCall, signal: AbortSignal): Promise<void> {
  const ready = { action: ControlAction.CONNECTOR_READY, metadata: { "startup.capabilities": "none" } };
  call.responses.push(create(ControlResponseSchema, ready));
  const interrupts = new InterruptRequests(call.pair);
  return together(signal, [
    (running) => sendUpdates(call, running),
    (running) => handleRequests(call, interrupts, running),
    (running) =>
      interrupts.serve(
        (metadata) => send(call, { customAction: interruptActions.done, metadata }, running),
        running,
      ),
    (running) =>
      every(context.heartbeatMs, running, () =>
        send(call, { action: ControlAction.HEARTBEAT, metadata: { ts: String(Date.now()) } }, running),
      ),
    (running) => endOnShutdown(context, call, running),
  ]);
}

function send({ responses }: ControlCall, response: Response, signal: AbortSignal): Promise<boolean> {
  return responses.send(create(ControlResponseSchema, response), signal);
}

/** Sends only the pair's latest state, so a client that reads slowly gets fewer messages and not a backlog. */
async function sendUpdates(call: ControlCall, signal: AbortSignal): Promise<void> {
  const { pair } = call;
  const flow = new ProducerFlow();
  let link: LinkState | undefined;
  let formats: Record<string, string> | undefined;
  let stage = StepStage.UNSPECIFIED;
  let interrupts: DataControlPair["interrupts"];
  const hasUpdate = (): boolean =>
    pair.interrupts !== interrupts ||
    flow.differs(pair) ||
    pair.link !== link ||
    pair.capabilities.latest !== formats ||
    pair.stage > stage ||
    pair.failure !== undefined;
  while (await pair.changed.until(hasUpdate, signal)) {
    // Interrupts go first, so that a new client knows of them before it may send.
    if (pair.interrupts !== interrupts) {
      interrupts = pair.interrupts;
      await send(
        call,
        { customAction: interruptActions.notice, metadata: interruptMetadata(interrupts ?? []) },
        signal,
      );
    } else if (pair.link !== link) {
      link = pair.link;
      for (const response of link ? handoff(link) : []) await send(call, response, signal);
    } else if (pair.capabilities.latest !== formats) {
      formats = pair.capabilities.latest;
      await send(call, { action: ControlAction.CONNECTOR_CAPABILITIES, metadata: formats }, signal);
    } else if (flow.differs(pair)) {
      await send(call, { action: ControlAction.ACK, flow: flow.tell(pair) }, signal);
    } else if (pair.stage > stage) {
      stage++;
      const customAction = stage === StepStage.ENDED ? endActions.outputEnded : endActions.stepEnded;
      await send(call, { customAction }, signal);
    } else {
      throw pair.failure;
    }
  }
}

function handoff(reason: LinkState): Response[] {
  const ts = String(Date.now());
  if (reason !== "hub_connected")
    return [{ action: ControlAction.HANDOFF_DRAINING, metadata: { phase: "draining", reason, ts } }];
  return [
    { action: ControlAction.HANDOFF_CUTOVER, metadata: { phase: "cutover", reason, ts } },
    { action: ControlAction.HANDOFF_READY, metadata: { phase: "ready", reason, ts } },
  ];
}

async function handleRequests(
  call: ControlCall,
  interrupts: InterruptRequests,
  signal: AbortSignal,
): Promise<void> {
  const { pair } = call;
  for await (const request of abortable(call.requests, signal)) {
    const problem = controlProblem(request);
    if (problem) throw new ConnectError(`a control message is refused: ${problem}`, Code.InvalidArgument);
    const { receipt, heartbeat, open, stage, interrupt, heard, reply } = readDirective(request);
    const { flow } = request;
    if (receipt) pair.session?.onSingleReceipt(receipt.partition, receipt.sequence);
    if (heartbeat) pair.session?.countHeartbeat();
    if (stage) pair.askFor(stage);
    if (interrupt) interrupts.add(interrupt);
    if (heard) pair.session?.onInterruptHeard(heard.number, heard.discarded);
    if (open) pair.setOpen(open);
    if (flow?.signal) pair.setOpen({ downstream: flow.signal !== FlowControlSignal.PAUSE });
    if (flow) pair.session?.onCumulativeReceipt(flow);
    if (reply) await send(call, { action: ControlAction.ACK, metadata: reply }, signal);
  }
}

/**
 * On shutdown, ends a Control call that has no Data call. One that has a Data call ends with it, so that the
 * last acks still reach the client.
 */
async function endOnShutdown(
  { draining }: PacketContext,
  { pair }: ControlCall,
  signal: AbortSignal,
): Promise<void> {
  await within([signal, draining], untilAborted);
  if (await pair.changed.until(() => !pair.session, signal)) pair.fail(shuttingDown());
  await untilAborted(signal);
}
