import {
  create,
  type DescMessage,
  type DescMethodUnary,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { headers, type Msg } from "@nats-io/transport-node";
import { backoffDelay, messageOf, onAbort, pause, TaskGroup, untilAborted, within } from "@weir/tasks";
import type { Broker } from "../broker.ts";
import { subjects } from "../layout/names.ts";

/** On a reply, marks the body as an error's message. */
const CODE_HEADER = "Weir-Code";
/** On a call, when it was sent. On a refusal, the time at the receiver. Both in Unix milliseconds. */
const TIME_HEADER = "Weir-Time";
/** A call that was held up for this long has been given up, and carried out now, it could undo what came after. */
const STALE_MS = 30_000;
/** Long enough for a shard to move to another replica. */
const DEADLINE_MS = 15_000;
const ATTEMPT_MS = 3_000;

export interface CallOptions {
  /** The shard whose owner must answer. Without it, any replica does. */
  shard?: number;
  signal: AbortSignal;
  deadlineMs?: number;
}

/**
 * Calls another service over NATS. It tries again while that service is unavailable, so every
 * method must be safe to repeat. It throws only `ConnectError`.
 */
export async function call<I extends DescMessage, O extends DescMessage>(
  broker: Broker,
  method: DescMethodUnary<I, O>,
  request: MessageInitShape<I>,
  { shard, signal, deadlineMs = DEADLINE_MS }: CallOptions,
): Promise<MessageShape<O>> {
  const subject = subjects.call(method.parent.name, shard, method.name);
  const body = encodeBody(broker, method.input, request);
  const deadline = performance.now() + deadlineMs;
  const clock = { offsetMs: 0 };
  for (let attempt = 0; !signal.aborted; attempt++) {
    const reply = await ask(broker, subject, body, clock, signal);
    if (!(reply instanceof ConnectError)) return fromBinary(method.output, reply);
    if (reply.code !== Code.Unavailable) throw reply;
    // The first try may have been refused as stale only because the clocks differ. It then gets a second, whatever the deadline.
    const hasNewClock = attempt === 0 && clock.offsetMs > STALE_MS / 2;
    if (performance.now() > deadline && !hasNewClock) {
      throw new ConnectError(
        `${method.parent.name}.${method.name} is unavailable: ${reply.rawMessage}`,
        reply.code,
      );
    }
    await pause(backoffDelay(attempt, { baseMs: 10, maxMs: 250 }), signal);
  }
  throw new ConnectError("the call was cancelled", Code.Canceled);
}

function ask(
  broker: Broker,
  subject: string,
  body: Uint8Array,
  clock: { offsetMs: number },
  signal: AbortSignal,
): Promise<Uint8Array | ConnectError> {
  return new Promise((resolve) => {
    const unavailable = (cause: string): void => resolve(new ConnectError(cause, Code.Unavailable));
    if (!broker.up) return unavailable("the broker is down");
    const forget = onAbort(signal, () => unavailable("cancelled"));
    const head = headers();
    head.set(TIME_HEADER, String(Date.now() + clock.offsetMs));
    broker.requests
      .send(subject, body, ATTEMPT_MS, head)
      .then((reply) => {
        const code = reply.headers?.get(CODE_HEADER);
        // If the call only looked old because the clocks differ, its next try goes by the receiver's.
        if (code && reply.headers?.has(TIME_HEADER))
          clock.offsetMs = Number(reply.headers.get(TIME_HEADER)) - Date.now();
        resolve(code ? new ConnectError(reply.string(), Number(code)) : reply.data);
      })
      .catch(() => unavailable("no replica of its service answers. Is it running?"))
      .finally(forget);
  });
}

function encodeBody<D extends DescMessage>(broker: Broker, schema: D, init: MessageInitShape<D>): Uint8Array {
  const body = toBinary(schema, create(schema, init));
  if (body.length <= broker.maxBodyBytes) return body;
  throw new ConnectError(
    `${schema.name} is ${body.length} bytes, and the limit is ${broker.maxBodyBytes}`,
    Code.ResourceExhausted,
  );
}

/** One method and what answers it. */
export interface Route {
  method: DescMethodUnary;
  answer(broker: Broker, body: Uint8Array): Promise<Uint8Array>;
}

/** A `ConnectError` from `handler` reaches the caller; any other error makes the caller try again. */
export function route<I extends DescMessage, O extends DescMessage>(
  method: DescMethodUnary<I, O>,
  handler: (request: MessageShape<I>) => Promise<MessageInitShape<O>>,
): Route {
  return {
    method,
    answer: async (broker, body) =>
      encodeBody(broker, method.output, await handler(fromBinary(method.input, body))),
  };
}

/** Answers calls to `shard` (or those that name none) until `signal` aborts, and finishes the ones under way. */
export async function answerCalls(
  broker: Broker,
  routes: readonly Route[],
  { shard, signal }: Pick<CallOptions, "shard" | "signal">,
): Promise<void> {
  const replies = new TaskGroup();
  const subscriptions = routes.map((each) =>
    broker.nats.subscribe(subjects.call(each.method.parent.name, shard, each.method.name), {
      // A shard has one owner. In a queue group, a former owner that is frozen or cut off would swallow half its calls.
      queue: shard === undefined ? "weir" : undefined,
      callback: (error, message) =>
        error ? replies.fail(error) : replies.spawn(() => reply(broker, each, message)),
    }),
  );
  await within([signal, replies.signal], untilAborted);
  // A call that is already on its way here would otherwise go unanswered until it timed out.
  if (broker.up) await Promise.allSettled(subscriptions.map((each) => each.drain()));
  for (const each of subscriptions) each.unsubscribe();
  replies.stop();
  await replies.join();
}

async function reply(broker: Broker, { method, answer }: Route, message: Msg): Promise<void> {
  try {
    broker.pauses.refuseIfStale();
    const ageMs = Date.now() - Number(message.headers?.get(TIME_HEADER) || Date.now());
    if (ageMs > STALE_MS)
      throw new ConnectError(
        `the call took ${ageMs} ms to arrive, or the clocks differ by that much`,
        Code.Unavailable,
      );
    message.respond(await answer(broker, message.data));
  } catch (error) {
    const refusal =
      error instanceof ConnectError ? error : new ConnectError(messageOf(error), Code.Unavailable);
    if (refusal !== error)
      broker.log.warn({ method: method.name, cause: refusal.rawMessage }, "a call failed");
    const head = headers();
    head.set(CODE_HEADER, String(refusal.code));
    head.set(TIME_HEADER, String(Date.now()));
    message.respond(Buffer.from(refusal.rawMessage).subarray(0, broker.maxBodyBytes), { headers: head });
  }
}
