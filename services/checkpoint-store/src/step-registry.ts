import { create, equals } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, buckets, isConflict, keyOf, Records } from "@weir/broker";
import { type RegisterStepsRequest, StreamStepsRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import type { StepDefinition } from "@weir/proto/weir/v1/worker";

/** Every commit names them all, and one record holds their subscriptions. */
const MAX_STEPS = 100;

/** The steps of each stream, kept so that a run can start and be read while no worker is connected. */
export class StepRegistry {
  readonly #records: Records<typeof StreamStepsRecordSchema>;

  constructor(broker: Broker) {
    this.#records = new Records(broker, buckets.streamSteps, StreamStepsRecordSchema);
  }

  async get(stream: string): Promise<{ steps: StepDefinition[]; revision: bigint }> {
    const stored = await this.#records.get(keyOf(stream));
    return { steps: stored?.value.steps ?? [], revision: BigInt(stored?.revision ?? 0) };
  }

  async register({ stream, steps }: RegisterStepsRequest): Promise<{ revision: bigint }> {
    const schema = StreamStepsRecordSchema;
    for (;;) {
      const { steps: known, revision } = await this.get(stream);
      const byName = new Map([...known, ...steps].map((step) => [step.name, step]));
      if (byName.size > MAX_STEPS) {
        throw new ConnectError(
          `stream "${stream}" would have ${byName.size} steps, and the limit is ${MAX_STEPS}`,
          Code.InvalidArgument,
        );
      }
      const merged = create(schema, { steps: [...byName.values()] });
      if (equals(schema, merged, create(schema, { steps: known }))) return { revision };
      try {
        return { revision: BigInt(await this.#records.swap(keyOf(stream), merged, Number(revision))) };
      } catch (error) {
        if (!isConflict(error)) throw error;
      }
    }
  }
}
