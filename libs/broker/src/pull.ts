import { createInbox, type Msg, type MsgHdrs, MsgImpl, nanos } from "@nats-io/transport-node";
import { Notifier } from "@weir/tasks";
import type { Broker } from "./broker.ts";
import { REPLY_PREFIX, subjects } from "./names.ts";

/** One request's worth. At most two are in memory: the one being read and the one arriving. */
const WINDOW_MESSAGES = 512;
/** On a cluster, silence is the only sign that a consumer's node has died. A single server's death breaks the connection. */
const HEARTBEAT_MS = { single: 15_000, prompt: 1_250 };
const SILENT_BEATS = 2;
const REQUEST_LIFETIME_MS = 60_000;

export interface StreamMessage {
  subject: string;
  data: Uint8Array;
  headers: MsgHdrs | undefined;
  /** Its place in the stream. */
  sequence: number;
  /** When the broker stored it, in Unix milliseconds. */
  time: number;
  /** How many more the consumer had waiting behind it. */
  pending: number;
  /** Acknowledges it, on a consumer that takes acknowledgements. */
  ack(): void;
}

/**
 * Reads a new consumer from its first delivery, in order, in groups of whatever has arrived.
 * An empty group means that nothing is waiting; `prompt` asks to hear that soon.
 * It throws if a delivery goes missing or the consumer falls silent; the caller starts over.
 *
 * The client's own `consume` asks for more as messages arrive, not as they are read, so behind a
 * stalled reader it would buffer the whole stream.
 */
export async function* pull(
  broker: Broker,
  stream: string,
  consumer: string,
  signal: AbortSignal,
  prompt: boolean = broker.clustered,
): AsyncGenerator<StreamMessage[], void, undefined> {
  const inbox = createInbox(REPLY_PREFIX);
  const heartbeatMs = prompt ? HEARTBEAT_MS.prompt : HEARTBEAT_MS.single;
  const changed = new Notifier();
  const request = { number: 0, messages: 0, bytes: 0 };
  let arrived: StreamMessage[] = [];
  let delivered = 0;
  let heard = false;
  let idle = false;
  let failure: Error | undefined;

  const requestIsOver = (): boolean => request.messages <= 0 || request.bytes <= 0;

  const ask = (): void => {
    Object.assign(request, {
      number: request.number + 1,
      messages: WINDOW_MESSAGES,
      bytes: 2 * broker.maxBodyBytes,
    });
    const body = {
      batch: request.messages,
      max_bytes: request.bytes,
      expires: nanos(REQUEST_LIFETIME_MS),
      idle_heartbeat: nanos(heartbeatMs),
    };
    broker.nats.publish(subjects.pull(stream, consumer), JSON.stringify(body), {
      reply: `${inbox}.${request.number}`,
    });
  };

  const onDelivery = (message: Msg, reply: string): void => {
    const { delivery, sequence, time, pending } = parseAckSubject(reply);
    if (delivery !== ++delivered) {
      failure ??= new Error(`delivery ${delivered} of consumer ${consumer} went missing`);
      return;
    }
    const { subject, data, headers } = message;
    arrived.push({ subject, data, headers, sequence, time, pending, ack: () => message.respond() });
    idle = false;
    request.messages--;
    request.bytes -= message instanceof MsgImpl ? message.size() : 0;
  };

  const onStatus = (status: MsgHdrs): void => {
    const { code, description } = status;
    if (code === 100) {
      idle = true;
      if (Number(status.get("Nats-Last-Consumer")) > delivered)
        failure ??= new Error(`consumer ${consumer} skipped a delivery`);
    } else if (code === 408 || /exceeds maxbytes|batch completed/i.test(description)) {
      request.messages = 0;
    } else {
      failure ??= new Error(`consumer ${consumer} answered ${code} ${description}`);
    }
  };

  const subscription = broker.nats.subscribe(`${inbox}.*`, {
    callback: (error, message) => {
      heard = true;
      if (error) failure ??= error;
      else if (failure) return;
      else if (message.reply) onDelivery(message, message.reply);
      else if (message.headers && message.subject === `${inbox}.${request.number}`) onStatus(message.headers);
      changed.notify();
    },
  });

  let silentBeats = 0;
  const clock = setInterval(() => {
    silentBeats++;
    changed.notify();
  }, heartbeatMs);

  try {
    while (!signal.aborted) {
      if (!failure && requestIsOver()) ask();
      if (arrived.length > 0) {
        const group = arrived;
        arrived = [];
        yield group;
      } else if (failure) {
        throw failure;
      } else {
        heard = false;
        idle = false;
        silentBeats = 0;
        await changed.until(() => heard || silentBeats > SILENT_BEATS, signal);
        if (!heard && !signal.aborted) throw new Error(`consumer ${consumer} fell silent`);
        if (idle && !failure) yield [];
      }
    }
  } finally {
    clearInterval(clock);
    subscription.unsubscribe();
  }
}

/** `$JS.ACK.[domain.account.]stream.consumer.count.sequence.delivery.time.pending` */
function parseAckSubject(subject: string): {
  sequence: number;
  delivery: number;
  time: number;
  pending: number;
} {
  const tokens = subject.split(".");
  const at = tokens.length === 9 ? 5 : 7;
  return {
    sequence: Number(tokens[at]),
    delivery: Number(tokens[at + 1]),
    time: Math.floor(Number(tokens[at + 2]) / 1e6),
    pending: Number(tokens[at + 3]),
  };
}
