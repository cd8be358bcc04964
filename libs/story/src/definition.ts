import type { JsonObject } from "@weir/documents";
import type { Hook, StoryEvent, StreamEvent } from "@weir/hooks";

/** Plain data that survives `JSON.stringify`. Store `source`, from which the rest is rebuilt. */
export type Definition = Story | Transport | Stream;

export interface Story {
  kind: "Story";
  name: string;
  namespace: string;
  steps: Step[];
  transports: StoryTransport[];
  inputsSchema?: JsonObject;
  outputsSchema?: JsonObject;
  concurrency: { mode: "parallel" | "serial" | "cancelPrevious"; scope: "storyrun" | "participant" };
  timeoutMs?: number;
  gracefulShutdownMs?: number;
  disconnectGraceMs?: number;
  hooks: Hook<StoryEvent>[];
  env: Record<string, string>;
  source: JsonObject;
}

/** An entry of a Story's `transports`. Read its settings through `settingsFor`. */
export interface StoryTransport {
  name: string;
  transportRef: string;
  description?: string;
  settings: JsonObject;
  streaming: JsonObject;
}

export type Step = EngramStep | SignalStep | PrimitiveStep;

interface StepBase {
  /** The step's `id`, else its name. */
  id: string;
  name: string;
  /** Step ids. Empty means every earlier step. */
  needs: string[];
  transport?: string;
  if?: string;
  with?: JsonObject;
  runtime?: JsonObject;
  waitFor?: "storyrun.ready";
  /** The step's `execution` over the Story's `policy`, as is `retry`. */
  timeoutMs?: number;
  retry: RetryPolicy;
}

export interface EngramStep extends StepBase {
  type: "engram";
  ref: { name: string; namespace?: string; version?: string };
  /** The ids of the later steps whose packets it also gets. */
  repliesFrom?: string[];
}

export interface SignalStep extends StepBase {
  type: "signal";
  /** Each is literal, or a template over `inputs`. */
  with: { stream: string; type: string };
}

export interface PrimitiveStep extends StepBase {
  type: "condition" | "parallel" | "sleep" | "stop" | "executeStory";
}

export interface RetryPolicy {
  maxRetries: number;
  delayMs: number;
  maxDelayMs?: number;
  /** Percent. */
  jitter: number;
  backoff: "exponential" | "linear" | "constant";
}

export interface Transport {
  kind: "Transport";
  name: string;
  provider: string;
  driver: string;
  supportedAudio: { name: string; sampleRateHz?: number; channels?: number }[];
  supportedVideo: { name: string; profile?: string }[];
  supportedBinary: string[];
  configSchema?: JsonObject;
  connectorImage?: string;
  defaultSettings: JsonObject;
  streaming: JsonObject;
  source: JsonObject;
}

export interface Stream {
  kind: "Stream";
  name: string;
  hooks: Hook<StreamEvent>[];
  env: Record<string, string>;
  source: JsonObject;
}
