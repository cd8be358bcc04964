import { JetStreamApiError } from "@nats-io/jetstream";
import { type StoredStream, streamOf } from "../layout/stream-configs.ts";
import type { ProbeConnection } from "./probe-connection.ts";
import { pingStream } from "./store-probes.ts";

/** On a cluster the stream's node may restart unseen, and a service that is not ready may get no write to learn that from. */
const CLUSTER_REPORT_MS = 30_000;

/**
 * Finds a stream that has met a full or failing disk. Until NATS restarts, such a stream answers everything except
 * the writes that it should store. A stream answers in order, so after one write has timed out, the next is followed
 * by a ping: an answer to the ping alone shows that the write was dropped, and that the broker is not merely slow.
 */
export class DroppedWrites {
  readonly #broker: ProbeConnection;
  /** The streams that have stored nothing since a write to them timed out. */
  readonly #doubted = new Map<
    StoredStream,
    { pinging: boolean; dropped?: boolean; expiry?: NodeJS.Timeout }
  >();

  constructor(broker: ProbeConnection) {
    this.#broker = broker;
  }

  /** Whether a stream is known to drop its writes. */
  get found(): boolean {
    return [...this.#doubted.values()].some(({ dropped }) => dropped);
  }

  failed(subject: string, error: unknown): void {
    // With replicas the answers are not in order, and a replica that cannot write gives up the lead.
    if (this.#broker.clustered || error instanceof JetStreamApiError) return;
    const stream = streamOf(subject);
    if (stream && !this.#doubted.has(stream)) this.#doubted.set(stream, { pinging: false });
  }

  /** Call it for each write as soon as that is sent. */
  sent(subject: string, answer: Promise<unknown>): void {
    const stream = this.#doubted.size > 0 ? streamOf(subject) : undefined;
    const doubt = stream && this.#doubted.get(stream);
    if (!stream || !doubt || doubt.pinging) return;
    doubt.pinging = true;
    const pingAnswered = pingStream(this.#broker, subject).then(() => true);
    void Promise.race([answer.then(() => false), pingAnswered])
      .catch(() => false)
      .then((dropped) => {
        doubt.pinging = false;
        if (!dropped || this.#doubted.get(stream) !== doubt) return;
        doubt.dropped = true;
        this.#report(stream);
        clearTimeout(doubt.expiry);
        if (this.#broker.nats.info?.cluster)
          doubt.expiry = setTimeout(() => this.#forget(stream), CLUSTER_REPORT_MS).unref();
      });
  }

  stored(subject: string): void {
    const stream = this.#doubted.size > 0 && streamOf(subject);
    if (stream) this.#forget(stream);
  }

  /** For a new connection, since the server may have been restarted. */
  reset(): void {
    for (const stream of this.#doubted.keys()) this.#forget(stream);
  }

  #report(stream: StoredStream): void {
    const { health, log } = this.#broker;
    const cause = `the broker drops writes to stream ${stream.name}: its disk is full or failing. NATS needs room and then a restart, which weir dev does by itself`;
    if (!health.causes.includes(cause)) log.error({ cause }, "the broker refuses writes");
    health.set(stream, cause);
  }

  #forget(stream: StoredStream): void {
    clearTimeout(this.#doubted.get(stream)?.expiry);
    this.#doubted.delete(stream);
    this.#broker.health.clear(stream);
  }
}
