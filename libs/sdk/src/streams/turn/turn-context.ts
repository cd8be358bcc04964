import { create } from "@bufbuild/protobuf";
import { type StepState, StepStateSchema, StepStatus } from "@weir/proto/weir/v1/stream";
import type { Effects } from "@weir/proto/weir/v1/worker";
import { WeirError } from "../../weir-error.ts";
import { decodeJson } from "../json.ts";
import type { Signal } from "../signal.ts";
import { stepStatusOf } from "../status.ts";
import type { SuspendOptions } from "../stream-step.ts";
import { type SignalContext, type StepContext, type StreamStep, signalTypesOf } from "../stream-step.ts";
import type { TurnActions } from "./turn-actions.ts";
import type { TurnGuard } from "./turn-guard.ts";
import { encodeTurnValue } from "./turn-value.ts";

/** The step, and the state of its subscription, that a turn starts from. */
export interface TurnStart {
  step: StreamStep;
  /** 0 is no limit. */
  timeoutMs: number;
  runId: string;
  /** Of the Story that the run belongs to. Empty if there is none. */
  namespace: string;
  status: StepStatus;
  checkpointJson: Uint8Array | undefined;
}

export type SignalDecision = "resume" | StepState;

/** A context that writes what `run` asks for into `effects` and `actions`. */
export function stepContext(
  { step, runId, checkpointJson }: TurnStart,
  signal: Signal | undefined,
  guard: TurnGuard,
  effects: Effects,
  actions: TurnActions,
): StepContext {
  // Each method does its work before it returns its promise. So a call that the step does not await still
  // takes effect, and its error is thrown at once and fails the turn.
  const now = <T>(act: () => T): Promise<T> => {
    guard.check();
    return Promise.resolve(act());
  };
  const set = (change: Partial<Effects>): Promise<void> => now(() => void Object.assign(effects, change));
  return {
    stream: step.stream,
    runId,
    signal,
    get abortSignal(): AbortSignal {
      return guard.signal;
    },
    getCheckpoint<Checkpoint>(): Promise<Checkpoint | undefined> {
      const json = effects.checkpointJson ?? checkpointJson;
      return now(() => json && (decodeJson<Checkpoint | null>(json) ?? undefined));
    },
    saveCheckpoint: (data) => set({ checkpointJson: encodeTurnValue("checkpoint", data) }),
    setResult: (value) => set({ resultJson: encodeTurnValue("result", value) }),
    suspend: (reason, options) => set({ state: suspended(step, reason, options) }),
    terminate: () => set({ state: stepState(StepStatus.TERMINATED) }),
    emit: (stream, type, payload, options) => now(() => actions.emit(stream, type, payload, options)),
    cancelSignal: (id, options) => now(() => actions.cancel(id, options)),
    send: (to, message, options) => now(() => actions.send(to, message, options)),
  };
}

export function signalContext(
  { step, runId, status }: TurnStart,
  guard: TurnGuard,
  onDecision: (decision: SignalDecision) => void,
): SignalContext {
  const decide = (decision: SignalDecision): Promise<void> => {
    guard.check();
    return Promise.resolve(onDecision(decision));
  };
  return {
    stream: step.stream,
    runId,
    status: stepStatusOf(status),
    get abortSignal(): AbortSignal {
      return guard.signal;
    },
    resume: () => decide("resume"),
    suspend: (reason, options) => decide(suspended(step, reason, options)),
    terminate: () => decide(stepState(StepStatus.TERMINATED)),
    cancel: (reason) => decide(stepState(StepStatus.CANCELLED, reason)),
  };
}

export function stepState(status: StepStatus, reason: string = ""): StepState {
  return create(StepStateSchema, { status, reason: String(reason) });
}

function suspended(step: StreamStep, reason: string, { resumeSignals = [] }: SuspendOptions = {}): StepState {
  const subscribed = signalTypesOf(step);
  const unknown = resumeSignals.find((type) => !subscribed.includes(type));
  if (unknown !== undefined) {
    throw new WeirError(
      "invalid_argument",
      `Step "${step.name}" would never resume on "${unknown}". Add it to the step's \`signals\`.`,
    );
  }
  return { ...stepState(StepStatus.SUSPENDED, reason), resumeSignals: [...resumeSignals] };
}
