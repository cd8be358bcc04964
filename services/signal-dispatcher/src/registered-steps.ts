import { type Broker, buckets, call, follow, partsOfKey, streamOfBucket, subjects } from "@weir/broker";
import { CheckpointService, type GetStepsResponse } from "@weir/proto/weir/v1/checkpoint";

/** Each stream's steps as the checkpoint store has them, read again after every change. */
export class RegisteredSteps {
  /** Called with a stream whose steps have changed. */
  readonly listeners: Set<(stream: string) => void> = new Set();
  readonly #broker: Broker;
  readonly #known = new Map<string, GetStepsResponse>();
  readonly #newest = new Map<string, bigint>();

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  async listen(signal: AbortSignal): Promise<void> {
    const prefix = subjects.bucketKey(buckets.streamSteps, "");
    const range = { stream: streamOfBucket(buckets.streamSteps), filter: `${prefix}>`, from: 1 };
    for await (const group of follow(this.#broker, range, signal)) {
      for (const { subject, sequence } of group) {
        const [stream = ""] = partsOfKey(subject.slice(prefix.length));
        this.#note(stream, BigInt(sequence));
      }
    }
  }

  isStale(stream: string, revision: bigint): boolean {
    return revision < (this.#newest.get(stream) ?? 0n);
  }

  async of(stream: string, signal: AbortSignal): Promise<GetStepsResponse> {
    const known = this.#known.get(stream);
    return known && !this.isStale(stream, known.revision) ? known : this.readAfresh(stream, signal);
  }

  async readAfresh(stream: string, signal: AbortSignal): Promise<GetStepsResponse> {
    const read = await call(this.#broker, CheckpointService.method.getSteps, { stream }, { signal });
    if (read.steps.length > 0) this.#known.set(stream, read);
    this.#note(stream, read.revision);
    return read;
  }

  #note(stream: string, revision: bigint): void {
    if (revision <= (this.#newest.get(stream) ?? 0n)) return;
    this.#newest.set(stream, revision);
    for (const listener of this.listeners) listener(stream);
  }
}
