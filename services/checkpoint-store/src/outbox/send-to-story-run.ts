import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, call, shardOf } from "@weir/broker";
import { InjectionService } from "@weir/proto/weir/v1/session";
import type { Send } from "@weir/proto/weir/v1/stream";
import { isOtherNamespace } from "@weir/turns";
import type { RunName } from "../runs/run-records.ts";

const FINAL = [Code.NotFound, Code.InvalidArgument, Code.FailedPrecondition, Code.ResourceExhausted];

/** Why a stream run that belongs to the namespace `ofRun` may not make the send, or undefined if it may. */
export function refusalOfNamespace(ofRun: string, { namespace }: Send): string | undefined {
  if (!isOtherNamespace(ofRun, namespace)) return undefined;
  return `the send is for namespace "${namespace}", and this stream run belongs to namespace "${ofRun}". Send it to that one`;
}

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
