import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from "@nats-io/transport-node";
import { REPLY_PREFIX } from "../layout/names.ts";

const SWEEP_MS = 250;
const NO_RESPONDERS = 503;

interface Pending {
  subject: string;
  /** Sweeps are counted, not time, so that a pause of this process does not time out an answer that is waiting to be read. */
  sweepsLeft: number;
  resolve(reply: Msg): void;
  reject(error: unknown): void;
}

/**
 * Sends NATS requests and matches their replies, for the hot paths. The client's own `request` makes a timer and
 * captures a stack for each, which costs more than the rest of a small write. These share one timer.
 *
 * Every request settles: with its reply, at its timeout, or at once when the connection drops. One that failed may
 * still have been carried out.
 */
export class Requests {
  readonly #nats: NatsConnection;
  readonly #prefix: string = `${createInbox(REPLY_PREFIX)}.`;
  readonly #pending = new Map<number, Pending>();
  /** Held to the end of the turn. The client writes to its socket in every microtask, and each write wakes the broker. */
  #unsent: { id: number; subject: string; data: Uint8Array | string; headers?: MsgHdrs }[] = [];
  #last = 0;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(nats: NatsConnection) {
    this.#nats = nats;
    nats.subscribe(`${this.#prefix}*`, {
      callback: (error, reply) => (error ? this.failAll(error.message) : this.#settle(reply)),
    });
  }

  send(subject: string, data: Uint8Array | string, timeoutMs: number, headers?: MsgHdrs): Promise<Msg> {
    return new Promise((resolve, reject) => {
      const id = ++this.#last;
      if (this.#unsent.push({ id, subject, data, headers }) === 1) setImmediate(() => this.#publish());
      this.#pending.set(id, { subject, sweepsLeft: Math.ceil(timeoutMs / SWEEP_MS) + 1, resolve, reject });
      this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_MS);
    });
  }

  failAll(cause: string): void {
    for (const { reject } of this.#pending.values()) reject(new Error(cause));
    this.#pending.clear();
    this.#sweep();
  }

  #publish(): void {
    const unsent = this.#unsent;
    this.#unsent = [];
    for (const { id, subject, data, headers } of unsent) {
      try {
        if (this.#pending.has(id)) this.#nats.publish(subject, data, { reply: this.#prefix + id, headers });
      } catch (error) {
        this.#pending.get(id)?.reject(error);
        this.#pending.delete(id);
      }
    }
  }

  #settle(reply: Msg): void {
    const id = Number(reply.subject.slice(this.#prefix.length));
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    if (reply.data.length === 0 && reply.headers?.code === NO_RESPONDERS)
      pending?.reject(new Error(`nobody answers on ${pending.subject}`));
    else pending?.resolve(reply);
  }

  #sweep(): void {
    for (const [id, pending] of this.#pending) {
      if (--pending.sweepsLeft > 0) continue;
      this.#pending.delete(id);
      pending.reject(new Error(`timeout on ${pending.subject}`));
    }
    if (this.#pending.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}
