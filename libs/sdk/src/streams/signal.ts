import type { StandardSchemaV1 } from "@standard-schema/spec";

export interface Signal<Type extends string = string, Payload = unknown> {
  readonly id: string;
  readonly stream: string;
  readonly runId: string;
  readonly type: Type;
  /** What the type's schema made of the JSON, if it has one. */
  readonly payload: Payload;
  /** The JSON text as it was sent. It has the digits of a 64-bit id, which a number in `payload` rounds. */
  readonly payloadJson: string;
  readonly publishedAt: Date;
  /** Rises strictly across a stream, with gaps. */
  readonly sequence: number;
  /** Counts the run's signals 1, 2, 3, whichever steps subscribe to them. */
  readonly runSequence: number;
  /** The run that emitted it, if one did. */
  readonly sourceRunId: string | undefined;
  /** Set if a Story sent it. `sourceRunId` is then the name of the Story run. */
  readonly sourceNamespace?: string | undefined;
  /** The Story's signal step, or the step whose event fired its hook. */
  readonly sourceStep?: string | undefined;
  /** What its sender attached, or the headers of a plain NATS publish. */
  readonly metadata: Readonly<Record<string, string>>;
}

/** The signals that a step subscribes to: their types, or a map from type to a zod or other Standard Schema. */
export type Signals = readonly string[] | { readonly [type: string]: StandardSchemaV1 };

/** One member for each type, so that checking `type` narrows `payload`. */
export type SignalOf<S extends Signals> = S extends readonly string[]
  ? Signal<S[number]>
  : {
      [Type in keyof S & string]: Signal<
        Type,
        S[Type] extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<S[Type]> : never
      >;
    }[keyof S & string];
