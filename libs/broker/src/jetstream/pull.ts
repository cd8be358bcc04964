import {
  createInbox,
  type Msg,
  type MsgHdrs,
  MsgImpl,
  nanos,
  type Subscription,
} from "@nats-io/transport-node";
import { Notifier } from "@weir/tasks";
import type { Broker } from "../broker.ts";
import { subscribe } from "../connection/subscribe.ts";
import { REPLY_PREFIX, subjects } from "../layout/names.ts";
import { MIN_PULL_BYTES } from "./pull-budget.ts";
import { StoredHeaders } from "./stored-headers.ts";
import type { StoredMessage } from "./stored-message.ts";

/** One request's worth. At most two are in memory: the one being read and the one arriving. */
const WINDOW_MESSAGES = 512;
/** By how much the next waiting request grows after one that ran out of bytes. */
const GROWTH = 8;
/** On a cluster, silence is the only sign that a consumer's node has died. A single server's death breaks the connection. */
const HEARTBEAT_MS = { single: 15_000, prompt: 1_250 };
const SILENT_BEATS = 2;
/** A consumer's `inactive_threshold` must be well above this, because nats-server 2.14.0 counts it from a request's start. */
export const REQUEST_LIFETIME_MS = 40_000;

export interface StreamMessage extends StoredMessage {
  /** How many more the consumer had waiting behind it. */
  pending: number;
  /** Acknowledges it, on a consumer that takes acknowledgements. */
  ack(): void;
}

/** The consumer is gone or silent, or one of its deliveries went missing. A new consumer can go on from the last message. */
export class LostConsumerError extends Error {}

/**
 * Reads a new consumer from its first delivery, in order, in groups of whatever has arrived. An empty group is a
 * heartbeat, which `prompt` makes frequent. It says that this consumer has delivered all that its own node has, and
 * is no proof that the stream holds no more.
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
  const puller = new Puller(broker, stream, consumer, prompt ? HEARTBEAT_MS.prompt : HEARTBEAT_MS.single);
  try {
    for (let group = await puller.next(signal); group; group = await puller.next(signal)) yield group;
  } finally {
    puller.close();
  }
}

interface PullRequest {
  reply: string;
  /** What the broker may still send for it. */
  messages: number;
  bytes: number;
  /** Gives its bytes back to the budget. */
  release(): void;
}

/**
 * The pull requests of one consumer, one at a time. A *waiting* request stays at the broker until messages come, and
 * is as small as this consumer's traffic allows. Once one runs out of bytes, *fetches* of full size follow, which the
 * broker answers at once, until the backlog is gone. `PullBudget` bounds both kinds for the whole connection.
 */
class Puller {
  readonly #broker: Broker;
  readonly #stream: string;
  readonly #consumer: string;
  readonly #heartbeatMs: number;
  readonly #inbox = createInbox(REPLY_PREFIX);
  readonly #changed = new Notifier();
  readonly #subscription: Subscription;
  readonly #clock: NodeJS.Timeout;
  /** The request at the broker, or "queued" while a fetch waits for the budget. */
  #request: PullRequest | "queued" | undefined;
  #requestCount = 0;
  #hasBacklog = false;
  #wantedBytes = MIN_PULL_BYTES;
  #arrived: StreamMessage[] = [];
  #delivered = 0;
  /** A heartbeat came after the last delivery, and the reader has not been told. */
  #idle = false;
  #silentBeats = 0;
  #failure: Error | undefined;
  #closed = false;

  constructor(broker: Broker, stream: string, consumer: string, heartbeatMs: number) {
    this.#broker = broker;
    this.#stream = stream;
    this.#consumer = consumer;
    this.#heartbeatMs = heartbeatMs;
    this.#subscription = subscribe(broker, `${this.#inbox}.*`, {
      onError: (error) => this.#fail(error),
      onMessage: (message) => this.#onMessage(message),
    });
    // Ticks are counted, not time, so that a pause of this process is not taken for the broker's silence.
    this.#clock = setInterval(() => {
      if (typeof this.#request === "object" && ++this.#silentBeats > SILENT_BEATS) this.#lose("fell silent");
    }, heartbeatMs);
  }

  /** Undefined once `signal` aborts. */
  async next(signal: AbortSignal): Promise<StreamMessage[] | undefined> {
    const hasNews = (): boolean => this.#arrived.length > 0 || this.#idle || !this.#request;
    while (await this.#changed.until(hasNews, signal)) {
      if (!this.#request && !this.#failure) this.#ask();
      if (this.#arrived.length > 0) return this.#arrived.splice(0);
      if (this.#failure) throw this.#failure;
      if (this.#idle) {
        this.#idle = false;
        return [];
      }
    }
    return undefined;
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#clock);
    this.#subscription.unsubscribe();
    this.#endRequest();
  }

  #ask(): void {
    const budget = this.#broker.pullBudget;
    if (!this.#hasBacklog) {
      const bytes = budget.reserve(this.#wantedBytes);
      const timing = { expires: nanos(REQUEST_LIFETIME_MS), idle_heartbeat: nanos(this.#heartbeatMs) };
      this.#send(bytes, timing, () => budget.release(bytes));
      return;
    }
    this.#request = "queued";
    budget.fetches
      .acquire()
      .then(() => {
        if (this.#closed || this.#failure) budget.fetches.release();
        else this.#send(budget.fullBytes, { no_wait: true }, () => budget.fetches.release());
      })
      .catch((error: Error) => this.#fail(error));
  }

  #send(bytes: number, timing: object, release: () => void): void {
    const reply = `${this.#inbox}.${++this.#requestCount}`;
    this.#request = { reply, messages: WINDOW_MESSAGES, bytes, release };
    this.#silentBeats = 0;
    const body = JSON.stringify({ batch: WINDOW_MESSAGES, max_bytes: bytes, ...timing });
    this.#broker.nats.publish(subjects.pull(this.#stream, this.#consumer), body, { reply });
  }

  #onMessage(message: Msg): void {
    const request = this.#request;
    if (this.#failure) return;
    this.#silentBeats = 0;
    if (message.reply) this.#onDelivery(message, message.reply);
    else if (typeof request === "object" && message.subject === request.reply && message.headers)
      this.#onStatus(message.headers);
    this.#changed.notify();
  }

  #onDelivery(message: Msg, ackSubject: string): void {
    const { delivery, sequence, time, pending } = parseAckSubject(ackSubject);
    if (delivery !== ++this.#delivered) {
      this.#lose(`lost delivery ${this.#delivered}`);
      return;
    }
    const { subject, data } = message;
    const headers = StoredHeaders.of(message);
    this.#arrived.push({ subject, data, headers, sequence, time, pending, ack: () => message.respond() });
    this.#idle = false;
    const request = this.#request;
    if (typeof request !== "object") return;
    request.messages--;
    request.bytes -= message instanceof MsgImpl ? message.size() : 0;
    if (request.messages <= 0 || request.bytes <= 0) this.#endRequest();
  }

  #onStatus(status: MsgHdrs): void {
    const { code, description } = status;
    if (code === 100) {
      this.#idle = true;
      if (Number(status.get("Nats-Last-Consumer")) > this.#delivered) this.#lose("skipped a delivery");
      return;
    }
    if (/exceeds maxbytes/i.test(description)) {
      if (!this.#hasBacklog)
        this.#wantedBytes = Math.min(this.#wantedBytes * GROWTH, this.#broker.pullBudget.fullBytes);
      this.#hasBacklog = true;
    } else if (code === 404 || code === 408) {
      // A waiting request that lasted its whole lifetime was larger than it needed to be.
      if (!this.#hasBacklog) this.#wantedBytes = Math.max(MIN_PULL_BYTES, Math.floor(this.#wantedBytes / 2));
      this.#hasBacklog = false;
    } else if (!/batch completed/i.test(description)) {
      this.#lose(`answered ${code} ${description}`);
    }
    this.#endRequest();
  }

  #endRequest(): void {
    if (typeof this.#request === "object") this.#request.release();
    this.#request = undefined;
  }

  #lose(what: string): void {
    this.#fail(new LostConsumerError(`consumer ${this.#consumer} ${what}`));
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    this.#endRequest();
    this.#changed.notify();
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
