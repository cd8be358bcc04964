import { JetStreamApiError, type JetStreamManager } from "@nats-io/jetstream";
import { SerialQueue } from "@weir/tasks";
import { ANY, streams, subjects } from "../layout/names.ts";
import { matchesSubject } from "../layout/subject-match.ts";

/** The server's code for a message that a stream's limits refuse. */
export const STREAM_STORE_FAILED = 10077;

/** The rest is for the writes of other replicas that are under way, and for the copy that a timer leaves as it fires. */
export const SHARE_FOR_TIMERS = 0.5;
/** Cancels get more, since they are what makes room. */
const SHARE_FOR_CANCELS = 0.75;

/**
 * Refuses new timers before their stream is full, where that stream has a size limit. A full stream with schedules does
 * not refuse writes: NATS drops its oldest messages, which here are timers that users were promised.
 *
 * The writes of one connection go one at a time, each after a fresh look at the stream's size. Nothing is kept across a
 * crash.
 */
export class TimerQuota {
  /** Whether the stream of timers has a `max_bytes`. Without one, nothing is checked. */
  limited = false;
  readonly #jsm: JetStreamManager;
  readonly #writes = new SerialQueue();

  constructor(jsm: JetStreamManager) {
    this.#jsm = jsm;
  }

  guards(subject: string): boolean {
    return this.limited && matchesSubject(subjects.timer(ANY, ANY, ANY), subject);
  }

  /** Runs `write` if `bytes` fit, and otherwise throws as the server does for a full stream. */
  admit<T>(bytes: number, isCancel: boolean, write: () => Promise<T>): Promise<T> {
    return this.#writes.run(async () => {
      const { config, state } = await this.#jsm.streams.info(streams.timers);
      const usable = config.max_bytes * (isCancel ? SHARE_FOR_CANCELS : SHARE_FOR_TIMERS);
      if (config.max_bytes <= 0 || state.bytes + bytes <= usable) return write();
      const description = "maximum bytes exceeded";
      throw new JetStreamApiError({ code: 503, err_code: STREAM_STORE_FAILED, description });
    });
  }
}
