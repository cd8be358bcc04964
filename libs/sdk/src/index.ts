export type { Activity, HarnessEvent, ReportDetails } from "@weir/supervisor/reporting";
export type { Agent, AgentOptions, AgentReporter } from "./agents/agent.ts";
export { supervisedAgent } from "./agents/reporter.ts";
export type { ControlCommand, Directive, DirectiveHandler } from "./engram/directive.ts";
export type {
  AudioFrame,
  BinaryFrame,
  EngramContext,
  EngramHandler,
  EngramOptions,
  EngramOutput,
  InboundMessage,
  Message,
  TransportDescriptor,
  VideoFrame,
} from "./engram/message.ts";
export type { EngramSettings } from "./engram/settings.ts";
export type { StructuredError } from "./engram/structured-error.ts";
export type {
  AgentSummary,
  ConfiguredHook,
  HookAttempt,
  HookDryRun,
  HookExecution,
  HookOwner,
  ListHookExecutionsOptions,
} from "./hooks/history.ts";
export type { StepRunState, StoryRunPhase, StoryRunState, StoryRunSummary } from "./stories/state.ts";
export type {
  Applied,
  DefinitionFile,
  ListStoryRunsOptions,
  RecordingOptions,
  RunStoryOptions,
  StoryRun,
  TailEvent,
  TailedPacket,
  TailOptions,
} from "./stories/story-run.ts";
export type { ListStreamRunsOptions, StreamSummary } from "./streams/catalog.ts";
export type { DeadLetter, DeadLetterCause, ListDeadLettersOptions } from "./streams/dead-letter.ts";
export type { Page, PageOptions } from "./streams/page.ts";
export {
  cancelSignal,
  emit,
  getCheckpoint,
  getCurrentSignal,
  saveCheckpoint,
  send,
  setResult,
  suspend,
  terminate,
} from "./streams/primitives.ts";
export type { Signal, SignalOf, Signals } from "./streams/signal.ts";
export type {
  CancelSignalOptions,
  EmitOptions,
  EmittedSignal,
  FirstSignal,
  LoggedSignal,
  StartStreamOptions,
  StreamRun,
  StreamRunDetails,
  StreamRunState,
  StreamRunStatus,
  StreamRunSummary,
  WaitOptions,
  Worker,
} from "./streams/stream-run.ts";
export {
  type RetryOptions,
  type SendOptions,
  type ServeOptions,
  type SignalContext,
  type StepCancelOptions,
  type StepContext,
  type StepEmitOptions,
  type StepStatus,
  type StreamStep,
  type StreamStepOptions,
  type SuspendOptions,
  streamStep,
} from "./streams/stream-step.ts";
export { Weir, type WeirOptions } from "./weir.ts";
export { WeirError } from "./weir-error.ts";
