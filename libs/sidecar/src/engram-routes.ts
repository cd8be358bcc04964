import { create } from "@bufbuild/protobuf";
import { Code, ConnectError, type ConnectRouter, type HandlerContext } from "@connectrpc/connect";
import {
  controlProblem,
  headerNames,
  isHeartbeat,
  PROTOCOL_VERSION,
  packetProblem,
  packetSizeProblem,
} from "@weir/packet";
import {
  type ControlRequest,
  type ControlResponse,
  ControlResponseSchema,
  type DataRequest,
  type DataResponse,
  TransportConnectorService,
} from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { abortable, Channel, onAbort, type TaskGroup, within } from "@weir/tasks";
import { type EngramDataCall, isReceipt, type RelayState } from "./relay-state.ts";

/**
 * Packets queued for the engram, enough to keep the socket busy. When the queue is full, the sidecar stops
 * reading from the gateway.
 */
const QUEUED_PACKETS = 4;
/** Twice the packets that the Go SDK can have unfinished, so that receipts alone never fill it. */
const MAX_REQUESTS = 8192;
const DRAINING = ControlAction.HANDOFF_DRAINING;
const DIRECTION = /^(pause|resume|(start|stop)([-_.](up|down)stream)?)$/;

/**
 * Serves the engram's Data and Control calls. Their readers run in `tasks`, because they must finish reading
 * what a cancelled call had already sent.
 */
export function addEngramRoutes(router: ConnectRouter, relay: RelayState, tasks: TaskGroup): void {
  router.service(TransportConnectorService, {
    data(packets, context) {
      checkProtocol(context);
      relay.isGoSdk ||= isGoSdk(context);
      const dataCall: EngramDataCall = { responses: new Channel<DataResponse>(QUEUED_PACKETS), ended: false };
      relay.dataCall?.responses.close(superseded());
      relay.dataCall = dataCall;
      relay.changed.notify();
      tasks.spawn((signal) => takePackets(relay, dataCall, packets, context.signal, signal));
      return dataCall.responses.read(context.signal);
    },
    control(requests, context) {
      checkProtocol(context);
      relay.isGoSdk ||= isGoSdk(context);
      const responses = new Channel<ControlResponse>();
      relay.control?.close(superseded());
      relay.control = responses;
      relay.forgetDirectives();
      // The sidecar sends `connector.ready` itself, because the Go SDK exits if its handshake has to wait for
      // a gateway.
      const metadata = { "startup.capabilities": "none" };
      relay.sendToEngram(create(ControlResponseSchema, { action: ControlAction.CONNECTOR_READY, metadata }));
      if (relay.handoff) relay.sendToEngram(relay.handoff);
      tasks.spawn((signal) => takeRequests(relay, responses, requests, context.signal, signal));
      return responses.read(context.signal);
    },
  });
}

async function takePackets(
  relay: RelayState,
  dataCall: EngramDataCall,
  packets: AsyncIterable<DataRequest>,
  call: AbortSignal,
  signal: AbortSignal,
): Promise<void> {
  const { resendBuffer, changed } = relay;
  // Once the call is cancelled this no longer waits. The rest of its packets are in memory already, so
  // holding them back would save nothing.
  const waitFor = (condition: () => boolean): Promise<void> =>
    within([call, signal], (open) => changed.until(() => condition() || relay.dataCall !== dataCall, open));
  // When the engram cancels, its queue of responses is closed. Otherwise the reader of the gateway's Data
  // call would wait for ever for room in a queue that nobody reads.
  onAbort(call, () => dataCall.responses.close());
  let failure: unknown;
  try {
    for await (const packet of abortable(packets, signal)) {
      if (relay.dataCall !== dataCall && !call.aborted) break;
      if (isHeartbeat(packet)) continue;
      // A bad packet is refused here and not left to the gateway, so that the packets before it are still
      // stored.
      const problem =
        packetProblem(packet) ?? (packet.payload || packet.inputs ? packetSizeProblem(packet) : undefined);
      if (problem) throw new ConnectError(`a packet is refused: ${problem}`, Code.InvalidArgument);
      resendBuffer.add(packet);
      changed.notify();
      if (resendBuffer.full) await waitFor(() => !resendBuffer.full);
    }
  } catch (error) {
    failure = error;
  }
  dataCall.ended = true;
  changed.notify();
  if (failure === undefined) await waitFor(() => resendBuffer.unstored === 0);
  dataCall.responses.close(failure);
}

async function takeRequests(
  relay: RelayState,
  responses: Channel<ControlResponse>,
  requests: AsyncIterable<ControlRequest>,
  call: AbortSignal,
  signal: AbortSignal,
): Promise<void> {
  const hasRoom = (): boolean => relay.requests.length < MAX_REQUESTS;
  try {
    for await (const request of abortable(requests, signal)) {
      takeRequest(relay, request);
      relay.changed.notify();
      if (!hasRoom()) await within([call, signal], (open) => relay.changed.until(hasRoom, open));
    }
    responses.close();
  } catch (error) {
    responses.close(error);
  }
  if (relay.control === responses) relay.control = undefined;
  relay.changed.notify();
}

function takeRequest(relay: RelayState, request: ControlRequest): void {
  const problem = controlProblem(request);
  if (problem) throw new ConnectError(`a control message is refused: ${problem}`, Code.InvalidArgument);
  const verb =
    request.customAction.trim().toLowerCase() || ControlAction[request.action]?.toLowerCase() || "";
  if (isReceipt(request)) {
    // The receipt is held until all that the engram has sent so far is stored. If it went first, a crash
    // could leave a packet acknowledged and the output made from it lost.
    relay.requests.push({ request, after: relay.resendBuffer.added });
  } else if (verb === "heartbeat" && (relay.handoff?.action ?? DRAINING) === DRAINING) {
    // No gateway is connected, so the sidecar answers the heartbeat. The engram would take silence for a
    // hang.
    const metadata = { received: verb, handled: "true", status: "alive" };
    relay.sendToEngram(create(ControlResponseSchema, { action: ControlAction.ACK, metadata }));
  } else if (verb !== "ack") {
    if (DIRECTION.test(verb)) {
      relay.directions.delete(verb);
      relay.directions.set(verb, request);
    }
    relay.sendToGateway(request);
  }
}

function checkProtocol({ requestHeader }: HandlerContext): void {
  const version = requestHeader.get(headerNames.protocol);
  if (version === null || version === PROTOCOL_VERSION) return;
  throw new ConnectError(
    `${headerNames.protocol} is "${version}", and this connector speaks ${PROTOCOL_VERSION}`,
    Code.FailedPrecondition,
  );
}

/** The SDK names its binding only on Control, which it opens second. On Data there is just its gRPC library's name. */
function isGoSdk({ requestHeader }: HandlerContext): boolean {
  return (
    requestHeader.has("bubu.transport.binding") || /\bgrpc-go\//.test(requestHeader.get("user-agent") ?? "")
  );
}

function superseded(): ConnectError {
  return new ConnectError("a newer connection of this step has taken over", Code.FailedPrecondition);
}
