import { create } from "@bufbuild/protobuf";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import { storeDeadLetter } from "@weir/broker";
import { DeadLetterCause, DeadLetterSchema } from "@weir/proto/weir/v1/dispatch";
import type { Signal } from "@weir/proto/weir/v1/stream";
import { traceIdOf } from "@weir/telemetry/spans";
import { isOtherNamespace, type LogEntry } from "@weir/turns";
import type { DispatcherReplica, RunName } from "../shard-context.ts";

/**
 * Keeps the signals of other namespaces from one subscription. A run belongs to the namespace of the first
 * signal in its log that has one. The log's order decides, so all steps agree, however close together two
 * namespaces begin. Every commit stores the namespace, so after a crash it is either in the run's record, or
 * its first signal is still ahead of the subscription.
 */
export class NamespaceFilter {
  readonly #replica: DispatcherReplica;
  readonly #run: RunName;
  #namespace: string;
  /** The refused signals up to this sequence have their dead letters. */
  #refusedTo = 0;

  constructor(replica: DispatcherReplica, run: RunName, stored: string) {
    this.#replica = replica;
    this.#run = run;
    this.#namespace = stored;
  }

  /** Empty while the run belongs to none. */
  get namespace(): string {
    return this.#namespace;
  }

  /** The subscription's next entries, without the signals that the run refuses. Those are dead letters by then. */
  async admit(entries: readonly LogEntry[]): Promise<LogEntry[]> {
    const admitted: LogEntry[] = [];
    for (const entry of entries) {
      const { sequence, signal, namespace = "" } = entry;
      this.#namespace ||= namespace;
      const isRefused = signal && isOtherNamespace(this.#namespace, namespace);
      if (isRefused && sequence > this.#refusedTo) await this.#refuse(signal, namespace);
      admitted.push(isRefused ? { sequence, bytes: 0 } : entry);
    }
    return admitted;
  }

  /** Each step of the run comes to the signal. They all give its letter the same id, so it is stored once. */
  async #refuse({ id, type, sequence, publishedAt, traceparent }: Signal, from: string): Promise<void> {
    const { broker, metrics } = this.#replica;
    const { stream, runId } = this.#run;
    const errorMessage = `the signal is from namespace "${from}", and run "${runId}" of stream "${stream}" belongs to namespace "${this.#namespace}". Give the Story runs different names, or each namespace its own stream`;
    const letter = create(DeadLetterSchema, {
      id: `${publishedAt ? timestampMs(publishedAt) : 0}-${sequence}`,
      cause: DeadLetterCause.WRONG_NAMESPACE,
      errorMessage,
      time: publishedAt,
      stream,
      runId,
      sequence,
      signalId: id,
      signalType: type,
      traceparent,
    });
    if (await storeDeadLetter(broker, letter)) {
      metrics.deadLettered(letter.cause);
      const about = { stream, run: runId, trace_id: traceIdOf(traceparent), cause: errorMessage };
      broker.log.warn(about, "dead-lettered a message");
    }
    this.#refusedTo = Number(sequence);
  }
}
