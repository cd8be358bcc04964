import type { StepStatus } from "./stream-step.ts";

/** `running` while a step is waiting; else `suspended` if one is; else `completed`. */
export type StreamRunStatus = "running" | "suspended" | "completed";

/** The records are keyed by step name. */
export interface StreamRunState {
  status: StreamRunStatus;
  stepStates: Record<string, StepStatus>;
  /** Why a step is suspended or cancelled. */
  stepReasons: Record<string, string>;
  /** What each step gave to `setResult`. */
  stepResults: Record<string, unknown>;
}

export interface WaitOptions {
  signal?: AbortSignal;
}

/** A handle on one run. Its methods reject with `not_found` for a run that was never started or signalled. */
export interface StreamRun {
  readonly stream: string;
  readonly runId: string;
  /** The run as last committed. */
  state(options?: WaitOptions): Promise<StreamRunState>;
  /** Waits until the run is completed or suspended, after the signals that were stored before this call. */
  result(options?: WaitOptions): Promise<StreamRunState>;
}

export interface StartStreamOptions {
  /** By default, `default`. */
  runId?: string;
}

export interface EmitOptions {
  /** By default, `default`. */
  runId?: string;
  /** Printable ASCII. Another signal with this id within two minutes is dropped. */
  id?: string;
}

export interface EmittedSignal {
  id: string;
  sequence: number;
}

export interface Worker {
  /** Takes no more turns, and waits for those under way. */
  close(): Promise<void>;
}
