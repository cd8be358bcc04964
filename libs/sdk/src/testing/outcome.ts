import type { Message } from "../engram/messages/message.ts";
import type { StepStatus } from "../streams/stream-step.ts";

export interface TestSignal {
  type: string;
  /** By default `{}`. It goes through JSON, as any payload does. */
  payload?: unknown;
  /** The payload as JSON text, in place of `payload`. It can hold an integer that a number would round. */
  payloadJson?: string;
  /** By default `signal-1`, `signal-2` and so on. */
  id?: string;
  metadata?: Record<string, string>;
  sourceRunId?: string;
  sourceNamespace?: string;
  sourceStep?: string;
  /** By default, now. */
  publishedAt?: Date;
}

export interface RunStepOptions {
  /** By default, `default`. */
  runId?: string;
  /** Begins with a waiting step that has saved this, and has had its first start. */
  checkpoint?: unknown;
}

export interface TestEmit {
  id: string;
  stream: string;
  runId: string;
  type: string;
  payload: unknown;
  metadata: Record<string, string>;
  /** In milliseconds; 0 for none. */
  delay: number;
}

export interface TestCancel {
  id: string;
  stream: string;
  runId: string;
}

export interface TestSend {
  namespace: string;
  step: string;
  message: Message;
}

export interface TestDeadLetter {
  cause: "turn_failed" | "invalid_payload";
  error: string;
  attempts: number;
  /** Undefined for the first start. */
  signalId: string | undefined;
  signalType: string | undefined;
}

/** What the step committed. */
export interface StepOutcome {
  state: StepStatus;
  /** Why it is suspended or cancelled. */
  reason: string | undefined;
  resumeSignals: string[];
  checkpoint: unknown;
  result: unknown;
  emits: TestEmit[];
  cancels: TestCancel[];
  sends: TestSend[];
  deadLetters: TestDeadLetter[];
}
