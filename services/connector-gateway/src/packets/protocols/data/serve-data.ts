import { create } from "@bufbuild/protobuf";
import { type DataResponse, DataResponseSchema } from "@weir/proto/transport/v1/connector";
import { pause } from "@weir/tasks";
import type { DataControlPair } from "../../control/data-control-pair.ts";
import type { PacketContext } from "../../packet-context.ts";
import type { IncomingPackets } from "../../receiving/packet-receiver.ts";
import { type Responses, sendAll } from "../../respond.ts";
import { framed } from "../../sending/framing.ts";
import type { PlainSink } from "../../sending/inbox-sender.ts";
import type { StepIdentity } from "../../session/step-identity.ts";
import { StepSession } from "../../session/step-session.ts";

/** How long the end of Control waits for a client to read the last packets of Data. */
const LAST_PACKETS_MS = 500;

export interface DataCall {
  identity: StepIdentity;
  pair: DataControlPair;
  requests: IncomingPackets;
  responses: Responses<DataResponse>;
  plain?: PlainSink;
}

/** An engram's Data call: a session whose receipts and acknowledgements travel on the paired Control call. */
export async function serveData(context: PacketContext, call: DataCall, signal: AbortSignal): Promise<void> {
  const { identity, pair, requests, responses, plain } = call;
  const session: StepSession = new StepSession(context, identity, {
    grantsCredit: false,
    plain,
    accepts: () => pair.open.downstream,
    shape: (message) => {
      pair.observe("downstream", message);
      return framed(message);
    },
    deliver: (packets, running) =>
      sendAll(
        responses,
        packets.map((packet) => create(DataResponseSchema, packet)),
        running,
      ),
    maySend: () => pair.open.upstream,
    wantedStage: () => pair.wantedStage,
    onMessage: (message) => pair.observe("upstream", message),
    onStored: (stored) => pair.report(session, { stored }),
    onInterrupt: (interrupts) => pair.report(session, { interrupts }),
    onState: (state) => pair.report(session, state),
  });
  pair.session = session;
  pair.report(session, { stored: 0, link: undefined });
  try {
    await session.run(requests, signal);
  } catch (error) {
    // A client stops reading Data when Control fails, so let it take the queued packets before failing the
    // pair.
    const deadline = performance.now() + LAST_PACKETS_MS;
    while (responses.size > 0 && !signal.aborted && performance.now() < deadline) await pause(10, signal);
    if (pair.session === session) pair.fail(error);
    throw error;
  } finally {
    pair.report(session, { session: undefined });
  }
}
