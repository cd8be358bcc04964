import { Code, ConnectError, type HandlerContext } from "@connectrpc/connect";
import type { WorkRequest } from "@weir/proto/weir/v1/worker";
import { Channel, onAbort } from "@weir/tasks";
import { grantOf } from "../../access/admit.ts";
import type { Gateway } from "../../gateway.ts";
import { SilenceTimer } from "../../server/silence-timer.ts";
import { invalid } from "../check-requests.ts";
import { HEARTBEAT_MS, WorkerLink, type WorkResponseInit } from "./worker-link.ts";

/**
 * How long a worker may be silent. A killed one closes its connection, so this is for one that is frozen or
 * cut off.
 */
const SILENT_MS = 6 * HEARTBEAT_MS;

/** One worker's call, from its hello until either side ends it. */
export async function* serveWorker(
  gateway: Gateway,
  requests: AsyncIterable<WorkRequest>,
  { signal, values }: HandlerContext,
): AsyncGenerator<WorkResponseInit> {
  const outgoing = new Channel<WorkResponseInit>();
  const link = new WorkerLink(gateway.broker, grantOf(values), outgoing, signal);
  // The link is closed here and not only below, since a worker that does not read holds this generator at its yield.
  const end = (error?: unknown): void => {
    silence.stop();
    link.close(gateway.draining.aborted ? "gateway" : "worker");
    outgoing.close(error);
  };
  const cutOff = (reason: string): void => end(new ConnectError(reason, Code.Unavailable));
  const silence = new SilenceTimer(SILENT_MS, () =>
    cutOff(`the worker sent no heartbeat for ${SILENT_MS} ms`),
  );
  const forget = onAbort(gateway.draining, () => cutOff("the gateway is shutting down"));
  const forgetCall = onAbort(signal, () => {
    forget();
    end();
  });
  // Not awaited: a read cannot be interrupted, and ends by itself once the response has.
  read(requests, link, silence).then(() => end(), end);
  try {
    yield* outgoing.read(signal);
  } finally {
    forget();
    forgetCall();
    end();
  }
}

async function read(
  requests: AsyncIterable<WorkRequest>,
  link: WorkerLink,
  silence: SilenceTimer,
): Promise<void> {
  let greeted = false;
  for await (const { kind } of requests) {
    if (link.closed) return;
    if (greeted === (kind.case === "hello")) throw invalid("a worker sends hello first, and only once");
    greeted = true;
    silence.onMessage();
    if (kind.case === "hello") await silence.pauseFor(link.open(kind.value));
    else if (kind.case === "heartbeat") link.heartbeat();
    else if (kind.case === "report") link.report(kind.value);
    else if (kind.case === "drain") link.drain();
    if (link.isBehind) await silence.pauseFor(link.catchUp());
  }
}
