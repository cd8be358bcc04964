import { create } from "@bufbuild/protobuf";
import { RECEIPT_ACTION } from "@weir/packet";
import {
  type ControlRequest,
  type ControlResponse,
  ControlResponseSchema,
} from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { abortable, type Channel, together } from "@weir/tasks";
import type { Pair } from "./pair.ts";

export interface ControlCall {
  pair: Pair;
  requests: AsyncIterable<ControlRequest>;
  responses: Channel<ControlResponse>;
}

/** An engram's Control call: the handshake, its receipts, and news of the paired Data call. */
export function serveControl({ pair, requests, responses }: ControlCall, signal: AbortSignal): Promise<void> {
  responses.push(
    create(ControlResponseSchema, {
      action: ControlAction.CONNECTOR_READY,
      metadata: { "startup.capabilities": "none" },
    }),
  );
  return together(signal, [
    (running) => tellNews(pair, responses, running),
    async (running) => {
      for await (const request of abortable(requests, running)) takeReceipts(pair, request);
    },
  ]);
}

/** Tells only the latest state, so a client that reads slowly gets fewer messages and not a backlog. */
async function tellNews(pair: Pair, responses: Channel<ControlResponse>, signal: AbortSignal): Promise<void> {
  const told: Pick<Pair, "stored" | "linked"> = { stored: 0, linked: undefined };
  const hasNews = (): boolean =>
    pair.stored !== told.stored || pair.linked !== told.linked || pair.failure !== undefined;
  while (await pair.changed.until(hasNews, signal)) {
    if (pair.linked !== told.linked) {
      told.linked = pair.linked;
      const [action, phase, reason] = pair.linked
        ? [ControlAction.HANDOFF_CUTOVER, "cutover", "hub_connected"]
        : [ControlAction.HANDOFF_DRAINING, "draining", "hub_disconnected"];
      await responses.send(
        create(ControlResponseSchema, { action, metadata: { phase, reason, ts: String(Date.now()) } }),
        signal,
      );
    } else if (pair.stored !== told.stored) {
      told.stored = pair.stored;
      await responses.send(
        create(ControlResponseSchema, { action: ControlAction.ACK, flow: { ack: BigInt(told.stored) } }),
        signal,
      );
    } else {
      throw pair.failure;
    }
  }
}

function takeReceipts({ session }: Pair, { customAction, metadata, flow }: ControlRequest): void {
  const { partition = "", sequence = "" } = metadata;
  if (customAction === RECEIPT_ACTION && /^\d{1,20}$/.test(sequence))
    session?.receive(partition, BigInt(sequence));
  if (flow) session?.acknowledge(flow);
}
