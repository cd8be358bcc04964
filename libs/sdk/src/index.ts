export type { Activity, HarnessEvent, ReportDetails } from "@weir/supervisor/reporting";
export type { Agent, AgentOptions, AgentReporter } from "./agents/agent.ts";
export { supervisedAgent } from "./agents/reporter.ts";
export type { ControlCommand, Directive, DirectiveHandler } from "./engram/control/directive.ts";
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
} from "./engram/messages/message.ts";
export type { StructuredError } from "./engram/messages/structured-error.ts";
export type { EngramSettings } from "./engram/settings.ts";
export { type Engram, type EngramDefinition, engram } from "./engram/worker/engram-definition.ts";
export type {
  AgentSummary,
  ConfiguredHook,
  HookAttempt,
  HookDryRun,
  HookExecution,
  HookOwner,
  ListHookExecutionsOptions,
} from "./hooks/history.ts";
export type { Logger } from "./logger.ts";
export type { Page, PageOptions } from "./paging/page.ts";
export type { StepRunState, StoryRunPhase, StoryRunState, StoryRunSummary } from "./stories/state.ts";
export type {
  Applied,
  DefinitionFile,
  ListStoryRunsOptions,
  RecordingOptions,
  RunStoryOptions,
  StepTokenOptions,
  StoryRun,
  TailEvent,
  TailedPacket,
  TailOptions,
} from "./stories/story-run.ts";
export type { ListStreamRunsOptions, StreamSummary } from "./streams/client/catalog.ts";
export type { DeadLetter, DeadLetterCause, ListDeadLettersOptions } from "./streams/client/dead-letter.ts";
export type { SignalFate } from "./streams/client/signal-fate.ts";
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
} from "./streams/client/stream-run.ts";
export type { Signal, SignalOf, Signals } from "./streams/signal.ts";
export type {
  RetryOptions,
  SendOptions,
  ServeOptions,
  StepCancelOptions,
  StepEmitOptions,
  StepStatus,
  SuspendOptions,
} from "./streams/stream-step.ts";
export {
  type SignalContext,
  type StepContext,
  type StreamStep,
  type StreamStepOptions,
  streamStep,
} from "./streams/stream-step.ts";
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
} from "./streams/turn/context-functions.ts";
export { Weir, type WeirOptions } from "./weir.ts";
export { WeirError } from "./weir-error.ts";
