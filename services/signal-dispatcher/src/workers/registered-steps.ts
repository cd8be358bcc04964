import { type Broker, buckets, call, follow, partsOfKey, streamOfBucket, subjects } from "@weir/broker";
import { CheckpointService, type GetStepsResponse } from "@weir/proto/weir/v1/checkpoint";

/**
 * A cache of each stream's steps, as the checkpoint store has them. It follows the bucket of steps to learn
 * each stream's newest revision, and reads a stream's steps again when its copy is older than that. After a
 * reconnect it follows the bucket from the start, so no change is missed.
 */
export class RegisteredSteps {
  /** Called with a stream whose steps have changed. */
  readonly listeners: Set<(stream: string) => void> = new Set();
  readonly #broker: Broker;
  readonly #known = new Map<string, GetStepsResponse>();
  readonly #newestRevisions = new Map<string, bigint>();
  readonly #narrowedAt = new Map<string, number>();

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  async listen(signal: AbortSignal): Promise<void> {
    const prefix = subjects.bucketKey(buckets.streamSteps, "");
    const range = { stream: streamOfBucket(buckets.streamSteps), filter: `${prefix}>`, from: 1 };
    for await (const group of follow(this.#broker, range, signal)) {
      for (const { subject, sequence } of group) {
        const [stream = ""] = partsOfKey(subject.slice(prefix.length));
        this.#noteRevision(stream, BigInt(sequence));
      }
    }
  }

  isStale(stream: string, revision: bigint): boolean {
    return revision < (this.#newestRevisions.get(stream) ?? 0n);
  }

  /** When a step of the stream was last found to have dropped a signal type, by `performance.now()`. */
  narrowedAt(stream: string): number {
    return this.#narrowedAt.get(stream) ?? Number.NEGATIVE_INFINITY;
  }

  /** Whether any stream has ever had a step. */
  async hasAny(): Promise<boolean> {
    const { state } = await this.#broker.jsm.streams.info(streamOfBucket(buckets.streamSteps));
    return state.messages > 0;
  }

  async of(stream: string, signal: AbortSignal): Promise<GetStepsResponse> {
    const known = this.#known.get(stream);
    return known && !this.isStale(stream, known.revision) ? known : this.readAfresh(stream, signal);
  }

  async readAfresh(stream: string, signal: AbortSignal): Promise<GetStepsResponse> {
    const read = await call(this.#broker, CheckpointService.method.getSteps, { stream }, { signal });
    const known = this.#known.get(stream);
    if (known && isNarrower(read, known)) this.#narrowedAt.set(stream, performance.now());
    if (read.steps.length > 0) this.#known.set(stream, read);
    this.#noteRevision(stream, read.revision);
    return read;
  }

  #noteRevision(stream: string, revision: bigint): void {
    if (revision <= (this.#newestRevisions.get(stream) ?? 0n)) return;
    this.#newestRevisions.set(stream, revision);
    for (const listener of this.listeners) listener(stream);
  }
}

function isNarrower(after: GetStepsResponse, before: GetStepsResponse): boolean {
  return after.steps.some(({ name, signalTypes }) =>
    hasOtherTypes(before.steps.find((step) => step.name === name)?.signalTypes ?? [], signalTypes),
  );
}

/** Whether `types` has one that `known` lacks. */
export function hasOtherTypes(types: readonly string[], known: readonly string[]): boolean {
  const lookup = new Set(known);
  return types.some((type) => !lookup.has(type));
}
