import { create } from "@bufbuild/protobuf";
import { EmitSchema, type StepState, StepStateSchema, StepStatus } from "@weir/proto/weir/v1/stream";
import type { Effects } from "@weir/proto/weir/v1/worker";
import { WeirError } from "../weir-error.ts";
import { decodeJson, encodeJson } from "./json.ts";
import type { Signal } from "./signal.ts";
import { stepStatusOf } from "./status.ts";
import {
  type SignalContext,
  type StepContext,
  type StreamStep,
  type SuspendOptions,
  signalTypesOf,
} from "./stream-step.ts";

/** Where a turn begins. */
export interface TurnStart {
  step: StreamStep;
  runId: string;
  status: StepStatus;
  checkpointJson: Uint8Array | undefined;
}

export type Decision = "resume" | StepState;

/** A context that writes what `run` asks for into `effects`. */
export function stepContext(
  { step, runId, checkpointJson }: TurnStart,
  signal: Signal | undefined,
  traceparent: string | undefined,
  effects: Effects,
): StepContext {
  // No primitive is async: one that is not awaited still counts, and its error still fails the turn.
  const set = (change: Partial<Effects>): Promise<void> => {
    Object.assign(effects, change);
    return Promise.resolve();
  };
  return {
    stream: step.stream,
    runId,
    signal,
    getCheckpoint<Checkpoint>(): Promise<Checkpoint | undefined> {
      const json = effects.checkpointJson ?? checkpointJson;
      return Promise.resolve(json && (decodeJson<Checkpoint | null>(json) ?? undefined));
    },
    saveCheckpoint: (data) => set({ checkpointJson: encodeJson("checkpoint", data) }),
    setResult: (value) => set({ resultJson: encodeJson("result", value) }),
    suspend: (reason, options) => set({ state: suspended(step, reason, options) }),
    terminate: () => set({ state: stepState(StepStatus.TERMINATED) }),
    emit(stream, type, payload = {}, options = {}): Promise<void> {
      const payloadJson = encodeJson("payload", payload);
      effects.emits.push(
        create(EmitSchema, {
          stream: String(stream),
          runId: String(options.runId || runId),
          type: String(type),
          payloadJson,
          traceparent,
        }),
      );
      return Promise.resolve();
    },
  };
}

export function signalContext(
  { step, runId, status }: TurnStart,
  onDecision: (decision: Decision) => void,
): SignalContext {
  const decide = (decision: Decision): Promise<void> => Promise.resolve(onDecision(decision));
  return {
    stream: step.stream,
    runId,
    status: stepStatusOf(status),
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
