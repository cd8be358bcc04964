import type { Page, PageOptions } from "../../paging/page.ts";
import type { StepStatus } from "../stream-step.ts";
import type { SignalFate } from "./signal-fate.ts";

/** `running` while a step is waiting or running; else `suspended` if one is; else `completed`. */
export type StreamRunStatus = "running" | "suspended" | "completed";

/** The records are keyed by step name. */
export interface StreamRunState {
  status: StreamRunStatus;
  stepStates: Record<string, StepStatus | "running">;
  /** Why a step is suspended or cancelled. */
  stepReasons: Record<string, string>;
  /** What each step gave to `setResult`. */
  stepResults: Record<string, unknown>;
}

/** A run in a list, as last committed: a step in mid-turn does not show as `running`. */
export interface StreamRunSummary extends Omit<StreamRunState, "stepResults"> {
  stream: string;
  runId: string;
  /** What wakes each suspended step. An empty list means any signal that it subscribes to. */
  resumeSignals: Record<string, string[]>;
  /** The namespace that the run belongs to, once a step has come to a signal from a Story. */
  namespace?: string | undefined;
  /** Undefined before the run's first commit. */
  createdAt: Date | undefined;
  updatedAt: Date | undefined;
}

export interface StreamRunDetails extends StreamRunState, StreamRunSummary {
  stepCheckpoints: Record<string, unknown>;
}

/** A signal in a run's timeline. */
export interface LoggedSignal {
  id: string;
  type: string;
  /** Undefined if the body is not JSON. */
  payload: unknown;
  metadata: Record<string, string>;
  publishedAt: Date;
  sequence: number;
  sourceRunId: string | undefined;
  /** For a redriven dead letter, the one step that is given it. */
  redrivenTo: string | undefined;
  /** Set if a Story sent it. `sourceRunId` is then the name of the Story run. */
  sourceNamespace: string | undefined;
  /** The Story's signal step, or the step whose event fired its hook. */
  sourceStep: string | undefined;
  /** Where its steps differ, the first of `dead_lettered`, `waiting`, `held` and `handled` that any has. */
  fate: SignalFate;
  /** By the name of each step that it was or is for. */
  stepFates: Record<string, SignalFate>;
}

export interface WaitOptions {
  signal?: AbortSignal;
}

/** A handle on one run. Its methods reject with `not_found` for a run that was never started or signalled. */
export interface StreamRun {
  readonly stream: string;
  readonly runId: string;
  /** The run as last committed, with the steps that are in mid-turn as `running`. */
  state(options?: WaitOptions): Promise<StreamRunState>;
  /** The state, with checkpoints, resume signals and times. */
  describe(options?: WaitOptions): Promise<StreamRunDetails>;
  /**
   * Waits until the run is completed or suspended, after the signals that were stored before this call.
   * It outlasts an outage of any length, and rejects with `canceled` if `signal` aborts.
   */
  result(options?: WaitOptions): Promise<StreamRunState>;
  /**
   * The state now and after each change, across reconnects, until the run is completed. Changes in quick
   * succession may come as one. It rejects with `canceled` if `signal` aborts.
   */
  watch(options?: WaitOptions): AsyncIterable<StreamRunState>;
  /** The run's signals that retention has not yet removed, oldest first. */
  signals(options?: PageOptions): Promise<Page<LoggedSignal>>;
  /** Cancels every step that has not ended, which completes the run. A turn under way commits nothing. */
  cancel(reason?: string): Promise<void>;
}

export interface FirstSignal {
  type: string;
  /** By default, `{}`. */
  payload?: unknown;
  metadata?: Record<string, string>;
}

export interface StartStreamOptions {
  /** By default, `default`. */
  runId?: string;
  /** Sent in order, and only if this call starts the run. */
  signals?: readonly FirstSignal[];
}

export interface EmitOptions {
  /** By default, `default`. */
  runId?: string;
  /**
   * Printable ASCII. Another signal with this id within two minutes is dropped. With a `delay`, it
   * instead replaces the signal of this id that is pending for the run.
   */
  id?: string;
  /** Milliseconds, or text such as `1h30m`. At most ten years. */
  delay?: number | string;
  /** At most 4 KiB as JSON. */
  metadata?: Record<string, string>;
}

export interface CancelSignalOptions {
  /** The run that the signal is for. By default, `default`. */
  runId?: string;
}

export interface EmittedSignal {
  id: string;
  /** 0 for a delayed signal, which gets its place when it is due. */
  sequence: number;
  /** The signal was dropped, because another call sent one with its `id` within two minutes. `sequence` is that one's. */
  duplicate: boolean;
}

export interface Worker {
  /** Takes no more turns or Story steps, and waits for those under way. A step that outlasts `drainTimeout` is handed on. */
  close(): Promise<void>;
}
