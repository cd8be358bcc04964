import { randomUUID } from "node:crypto";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { subjects, subscribe } from "@weir/broker";
import { MAX_WORKER_STEPS } from "@weir/packet";
import {
  EngramWorkerAnnouncementSchema,
  type ServeEngramsRequest,
  type StepAssignment,
  StepAssignmentSchema,
} from "@weir/proto/weir/v1/engram_worker";
import { Channel, onAbort } from "@weir/tasks";
import type { Gateway } from "../../gateway.ts";
import { SilenceTimer } from "../../server/silence-timer.ts";
import { shuttingDown } from "../respond.ts";

/** A killed worker closes its connection, so this is for one that is frozen or cut off. */
const SILENT_MS = 6_000;
const MAX_ENGRAMS = 100;
const MAX_NAME = 253;
const ID = /^[\w-]{1,36}$/;

/**
 * One engram worker's call. It passes each state of the worker on to the hubs, and their assignments back. It keeps only
 * the last state, so a worker that reconnects, to any gateway, loses nothing.
 */
export async function* serveEngramWorker(
  { broker, draining }: Gateway,
  requests: AsyncIterable<ServeEngramsRequest>,
  signal: AbortSignal,
): AsyncGenerator<{ assignment?: StepAssignment }> {
  const link = randomUUID();
  const outgoing = new Channel<{ assignment?: StepAssignment }>();
  let last: ServeEngramsRequest | undefined;
  const announce = (closed: boolean): void => {
    const announcement = create(EngramWorkerAnnouncementSchema, { state: last, link, closed });
    if (last && broker.up)
      broker.nats.publish(subjects.engramWorkers, toBinary(EngramWorkerAnnouncementSchema, announcement));
  };
  const end = (error?: unknown): void => {
    if (outgoing.closed) return;
    outgoing.close(error);
    silence.stop();
    assignments.unsubscribe();
    // When it is the gateway that stops, the worker gets time to find another, and keeps its steps.
    // It must get no new ones through this call.
    if (draining.aborted && last) last = { ...last, concurrency: 0 };
    announce(!draining.aborted);
  };
  const silence = new SilenceTimer(SILENT_MS, () =>
    end(new ConnectError(`the worker sent no state for ${SILENT_MS} ms`, Code.Unavailable)),
  );
  const assignments = subscribe(broker, subjects.sessionNudge(link), {
    onMessage: ({ data }) => outgoing.push({ assignment: fromBinary(StepAssignmentSchema, data) }),
    onError: end,
  });
  const read = async (): Promise<void> => {
    for await (const request of requests) {
      if (outgoing.closed) return;
      silence.onMessage();
      const state = checked(request, last);
      if (!last) outgoing.push({});
      last = state;
      announce(false);
    }
  };
  const listeners = [onAbort(draining, () => end(shuttingDown())), onAbort(signal, () => end())];
  // Not awaited: a read cannot be interrupted, and ends by itself once the response has.
  read().then(() => end(), end);
  try {
    yield* outgoing.read(signal);
  } finally {
    for (const forget of listeners) forget();
    end();
  }
}

function checked(
  request: ServeEngramsRequest,
  earlier: ServeEngramsRequest | undefined,
): ServeEngramsRequest {
  const state = { ...request, namespace: request.namespace || "default" };
  const problem = problemOf(state, earlier);
  if (problem) throw new ConnectError(`the worker's state is refused: ${problem}`, Code.InvalidArgument);
  return state;
}

function problemOf(state: ServeEngramsRequest, earlier: ServeEngramsRequest = state): string | undefined {
  const { workerId, namespace, engrams, concurrency, held, released } = state;
  if (workerId !== earlier.workerId || namespace !== earlier.namespace)
    return "its id and namespace cannot change within a call";
  if (engrams.length < 1 || engrams.length > MAX_ENGRAMS) return `it must name 1 to ${MAX_ENGRAMS} engrams`;
  if ([namespace, ...engrams].some(({ length }) => length < 1 || length > MAX_NAME))
    return `a name has 1 to ${MAX_NAME} characters`;
  if (Math.max(concurrency, held.length, released.length) > MAX_WORKER_STEPS)
    return `a worker serves at most ${MAX_WORKER_STEPS} steps`;
  if ([workerId, ...held, ...released].every((id) => ID.test(id))) return undefined;
  return 'an id has 1 to 36 letters, digits, "_" or "-"';
}
