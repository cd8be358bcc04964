import { randomUUID } from "node:crypto";
import { Code, ConnectError, type HandlerContext } from "@connectrpc/connect";
import { call } from "@weir/broker";
import type { StoryRunName, TailPacketsRequest } from "@weir/proto/weir/v1/story_run";
import { TapService } from "@weir/proto/weir/v1/tap";
import { pause } from "@weir/tasks";
import { type Gateway, onBehalfOf } from "../gateway.ts";

const DEFAULT_RATE = 20;
const MAX_RATE = 200;
/** Often enough to look live. */
const READ_EVERY_MS = 150;

/** Asks the hub for more only once the client has taken the last, so a slow reader piles up nothing. */
export async function* tailPackets(
  { broker, draining }: Gateway,
  { run, shard }: { run: StoryRunName; shard: number },
  { step, maxPerSecond }: Pick<TailPacketsRequest, "step" | "maxPerSecond">,
  context: HandlerContext,
): AsyncGenerator<{ packetJson?: string; skipped?: number }> {
  const tap = { id: randomUUID(), run, step, maxPerSecond: Math.min(maxPerSecond || DEFAULT_RATE, MAX_RATE) };
  let sentBefore: bigint | undefined;
  while (!context.signal.aborted) {
    if (draining.aborted) throw new ConnectError("the gateway is shutting down", Code.Unavailable);
    const { packetsJson, sent, ended } = await call(
      broker,
      TapService.method.readTap,
      tap,
      onBehalfOf(context, shard),
    );
    if (sentBefore === undefined) yield {};
    // The count begins again when the run moves to another hub.
    const skipped = Math.max(0, Number(sent - (sentBefore ?? sent)) - packetsJson.length);
    sentBefore = sent;
    for (const packetJson of packetsJson) yield { packetJson };
    if (skipped > 0) yield { skipped };
    if (ended) return;
    await pause(READ_EVERY_MS, context.signal);
  }
}
