import { create, equals } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, buckets, isConflict, keyOf, Records } from "@weir/broker";
import {
  type RegisterStepsRequest,
  type StreamStepsRecord,
  StreamStepsRecordSchema,
} from "@weir/proto/weir/v1/checkpoint";
import type { RemoveStepRequest } from "@weir/proto/weir/v1/stream_catalog";
import type { StepDefinition } from "@weir/proto/weir/v1/worker";
import { SharedReads } from "@weir/tasks";

/** Bounded because every commit names all of a stream's steps, and one record holds all their subscriptions. */
const MAX_STEPS = 100;

/**
 * The steps of each stream, stored so that a run can start and be read while no worker is connected. A stream
 * has one record, which any replica changes by compare-and-set. Nothing is cached, so an answer is never
 * older than its question, and a crash loses nothing.
 */
export class StepRegistry {
  readonly records: Records<typeof StreamStepsRecordSchema>;
  readonly #names = new SharedReads(async (stream) => (await this.get(stream)).steps.map(({ name }) => name));

  constructor(broker: Broker) {
    this.records = new Records(broker, buckets.streamSteps, StreamStepsRecordSchema);
  }

  async get(stream: string): Promise<{ steps: StepDefinition[]; revision: bigint }> {
    const stored = await this.records.get(keyOf(stream));
    return { steps: stored?.value.steps ?? [], revision: BigInt(stored?.revision ?? 0) };
  }

  names(stream: string): Promise<string[]> {
    return this.#names.get(stream);
  }

  register({ stream, steps }: RegisterStepsRequest): Promise<{ revision: bigint }> {
    return this.#update(stream, (record) => {
      const byName = new Map([...record.steps, ...steps].map((step) => [step.name, step]));
      if (byName.size > MAX_STEPS) {
        throw new ConnectError(
          `stream "${stream}" would have ${byName.size} steps, and the limit is ${MAX_STEPS}`,
          Code.InvalidArgument,
        );
      }
      return {
        ...record,
        steps: [...byName.values()],
        removed: record.removed.filter((name) => !byName.has(name)),
      };
    });
  }

  async remove({ stream, name }: RemoveStepRequest): Promise<void> {
    await this.#update(stream, (record) => {
      if (record.removed.includes(name)) return record;
      const steps = record.steps.filter((step) => step.name !== name);
      if (steps.length === record.steps.length)
        throw new ConnectError(`stream "${stream}" has no step "${name}"`, Code.NotFound);
      return { ...record, steps, removed: [...record.removed, name].slice(-MAX_STEPS) };
    });
  }

  async #update(
    stream: string,
    change: (record: StreamStepsRecord) => StreamStepsRecord,
  ): Promise<{ revision: bigint }> {
    for (;;) {
      const { value = create(StreamStepsRecordSchema), revision = 0 } =
        (await this.records.get(keyOf(stream))) ?? {};
      const changed = change(value);
      if (equals(StreamStepsRecordSchema, changed, value)) return { revision: BigInt(revision) };
      try {
        return { revision: BigInt(await this.records.swap(keyOf(stream), changed, revision)) };
      } catch (error) {
        if (!isConflict(error)) throw error;
      }
    }
  }
}
