import { envelopeFrame, kindOf, metadataKeys } from "@weir/packet";
import type { Ingress } from "@weir/packet-log";
import type { DataRequest, DataResponse } from "@weir/proto/transport/v1/connector";
import { type Channel, within } from "@weir/tasks";
import type { Gateway } from "../gateway.ts";
import type { Identity } from "./identity.ts";
import type { Pair } from "./pair.ts";
import { shuttingDown } from "./respond.ts";
import { Session } from "./session.ts";

export interface DataCall {
  identity: Identity;
  pair: Pair;
  requests: AsyncIterable<DataRequest>;
  responses: Channel<DataResponse>;
}

/** An engram's Data call: a session whose receipts and acknowledgements travel on the paired Control call. */
export async function serveData(
  gateway: Gateway,
  ingress: Ingress,
  call: DataCall,
  signal: AbortSignal,
): Promise<void> {
  const { identity, pair, requests, responses } = call;
  const session: Session = new Session(gateway, ingress, identity, {
    accepts: () => pair.open.downstream,
    deliver: (packet, _, running) => responses.send(framed(packet), running),
    maySend: () => pair.open.upstream,
    onStored: (stored) => pair.report(session, { stored }),
    onLink: (linked) => pair.report(session, { linked }),
  });
  pair.session = session;
  pair.report(session, { stored: 0 });
  try {
    await within([signal, gateway.draining], (running) => session.run(requests, running));
    if (gateway.draining.aborted) throw shuttingDown();
  } catch (error) {
    pair.report(session, { failure: error });
    throw error;
  }
}

/** The Go SDK drops a packet that has no frame, so one such as a hook gets its JSON as an envelope frame. */
function framed(packet: DataResponse): DataResponse {
  if (packet.frame.case) return packet;
  const { payload, inputs, metadata } = packet;
  packet.frame = envelopeFrame({
    kind: kindOf(packet),
    messageId: metadata[metadataKeys.messageId],
    payload,
    inputs,
  });
  return packet;
}
