import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, call, shardOf } from "@weir/broker";
import { InjectionService } from "@weir/proto/weir/v1/session";
import type { Send } from "@weir/proto/weir/v1/stream";
import type { RunName } from "../runs/run-records.ts";

const FINAL = [Code.NotFound, Code.InvalidArgument, Code.FailedPrecondition, Code.ResourceExhausted];

/** Tries once to put a packet into the Story run named like `run`. Returns the reason if it is refused for good. */
export async function sendToStoryRun(
  broker: Broker,
  { stream, runId }: RunName,
  { namespace, step, packet }: Send,
  origin: { producer: string; number: bigint },
  signal: AbortSignal,
): Promise<string | undefined> {
  const run = { namespace: namespace || "default", name: runId };
  const options = { shard: shardOf(run.namespace, run.name), signal, deadlineMs: 0 };
  try {
    await call(
      broker,
      InjectionService.method.injectPacket,
      { run, step, stream, packet, ...origin },
      options,
    );
    return undefined;
  } catch (error) {
    const { code, rawMessage } = ConnectError.from(error);
    if (FINAL.includes(code)) return rawMessage;
    throw error;
  }
}
