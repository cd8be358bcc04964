import type { Message } from "../engram/messages/message.ts";
import { WeirError } from "../weir-error.ts";
import type { Signal, SignalOf, Signals } from "./signal.ts";
import { policyOf } from "./step-policy.ts";
import type {
  RetryOptions,
  SendOptions,
  StepCancelOptions,
  StepEmitOptions,
  StepStatus,
  SuspendOptions,
} from "./step-types.ts";

export type * from "./step-types.ts";

/** What `run` works with. Its changes commit together once `run` returns, and not at all if it throws. */
export interface StepContext<S extends Signal = Signal> {
  readonly stream: string;
  readonly runId: string;
  /** Undefined on the first start. */
  readonly signal: S | undefined;
  /** Aborts when the turn can no longer commit: it timed out, or the worker lost its connection. */
  readonly abortSignal: AbortSignal;
  /** A copy of what was last saved. */
  getCheckpoint<Checkpoint = unknown>(): Promise<Checkpoint | undefined>;
  /** Keeps JSON data for later turns, which may run on other workers. */
  saveCheckpoint(data: unknown): Promise<void>;
  /** Sets this step's entry in the run's `stepResults`. */
  setResult(value: unknown): Promise<void>;
  suspend(reason: string, options?: SuspendOptions<S["type"]>): Promise<void>;
  /** Ends the step: it never runs again in this run. */
  terminate(): Promise<void>;
  /** Sends a signal exactly once, after the commit. Returns its id. */
  emit(stream: string, type: string, payload?: unknown, options?: StepEmitOptions): Promise<string>;
  /** Withdraws a delayed signal. One that is unknown or already sent is left alone. */
  cancelSignal(id: string, options?: StepCancelOptions): Promise<void>;
  /** Sends a packet, after the commit, to a step of the Story run that is named like this run. */
  send(step: string, message: Message, options?: SendOptions): Promise<void>;
}

/** What `onSignal` decides with. The last call counts; with none, the signal is passed over. */
export interface SignalContext<S extends Signal = Signal> {
  readonly stream: string;
  readonly runId: string;
  /** As the signal found the step: `waiting` or `suspended`. */
  readonly status: StepStatus;
  /** Aborts when the turn can no longer commit. */
  readonly abortSignal: AbortSignal;
  /** Has `run` called with this signal. */
  resume(): Promise<void>;
  suspend(reason: string, options?: SuspendOptions<S["type"]>): Promise<void>;
  terminate(): Promise<void>;
  /** Ends the step, with a reason. */
  cancel(reason?: string): Promise<void>;
}

export interface StreamStepOptions<S extends Signals> {
  /** Unique within the stream. */
  name: string;
  stream: string;
  signals: S;
  /** The longest that one try of a turn may take: milliseconds, or text such as `"30s"`. By default, no limit. */
  timeout?: number | string;
  retry?: RetryOptions;
  /** Sees each signal first. By default every signal resumes the step. */
  onSignal?(signal: SignalOf<S>, ctx: SignalContext<SignalOf<S>>): unknown;
  /** Called on the first start and on each resume. After a crash it may be called again for the same signal. */
  run(ctx: StepContext<SignalOf<S>>): unknown;
}

/** A step, ready for `weir.serve`. */
export interface StreamStep {
  readonly name: string;
  readonly stream: string;
  readonly signals: Signals;
  readonly timeout?: number | string;
  readonly retry?: RetryOptions;
  onSignal?(signal: Signal, ctx: SignalContext): unknown;
  run(ctx: StepContext): unknown;
}

/** Defines a durable step that each run of `stream` starts once and then wakes with signals. */
export function streamStep<const S extends Signals>(options: StreamStepOptions<S>): StreamStep;
export function streamStep(step: StreamStep): StreamStep {
  const refuse = (problem: string): never => {
    throw new WeirError("invalid_argument", `Step "${step.name}" ${problem}.`);
  };
  if (!step.name || !step.stream) refuse("needs a `name` and a `stream`");
  if (typeof step.run !== "function") refuse("needs a `run` function");
  if (typeof step.signals !== "object" || !step.signals)
    refuse("needs `signals`: a list of types, or a map from type to schema");
  for (const [type, schema] of isList(step.signals) ? [] : Object.entries(step.signals)) {
    if (!schema?.["~standard"]) refuse(`has no Standard Schema, such as zod's, for signal "${type}"`);
  }
  policyOf(step);
  return step;
}

export function signalTypesOf({ signals }: StreamStep): string[] {
  return isList(signals) ? [...signals] : Object.keys(signals);
}

export function isList(signals: Signals): signals is readonly string[] {
  return Array.isArray(signals);
}
