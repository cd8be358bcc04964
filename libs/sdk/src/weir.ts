import type { Agent, AgentOptions } from "./agents/agent.ts";
import { Connection } from "./connection.ts";
import type { EngramHandler, EngramOptions } from "./engram/messages/message.ts";
import { runEngram } from "./engram/run-engram.ts";
import type { Engram } from "./engram/worker/engram-definition.ts";
import { findServer } from "./find-server.ts";
import { getAgent, listAgents, listHookExecutions, redriveHook, testAgentHooks } from "./hooks/client.ts";
import type { AgentSummary, HookDryRun, HookExecution, ListHookExecutionsOptions } from "./hooks/history.ts";
import type { Logger } from "./logger.ts";
import type { Page, PageOptions } from "./paging/page.ts";
import { apply, runStory } from "./stories/client.ts";
import { listStoryRuns, StoryRunHandle } from "./stories/handle.ts";
import type { StoryRunSummary } from "./stories/state.ts";
import type {
  Applied,
  DefinitionFile,
  ListStoryRunsOptions,
  RunStoryOptions,
  StoryRun,
} from "./stories/story-run.ts";
import type { ListStreamRunsOptions, StreamSummary } from "./streams/client/catalog.ts";
import { listStreamRuns, listStreams, removeStep } from "./streams/client/catalog-client.ts";
import type { DeadLetter, ListDeadLettersOptions } from "./streams/client/dead-letter.ts";
import {
  discardDeadLetter,
  listDeadLetters,
  redriveDeadLetter,
} from "./streams/client/dead-letter-client.ts";
import { streamRun } from "./streams/client/run-handle.ts";
import { cancelSignal, emit, startStream } from "./streams/client/signal-client.ts";
import type {
  CancelSignalOptions,
  EmitOptions,
  EmittedSignal,
  StartStreamOptions,
  StreamRun,
  StreamRunSummary,
  Worker,
} from "./streams/client/stream-run.ts";
import type { ServeOptions, StreamStep } from "./streams/stream-step.ts";
import { serveAll } from "./workers/serve-all.ts";

export interface WeirOptions {
  /** The gateway. By default `WEIR_URL`, else the server that `weir dev` runs here. */
  url?: string;
  /** By default `WEIR_TOKEN`, else the token of the server that `weir dev` runs here. */
  token?: string;
  /** In PEM, the authority to trust for an `https` URL. By default the file `WEIR_CA`, else those that Node trusts. */
  ca?: string;
  /** Gets each failed try of a step or an engram, and a worker's loss of the server. By default `console`. */
  logger?: Logger;
}

/**
 * A client of one Weir server. It connects on first use, and its calls, engrams and workers share that
 * connection. If the server goes away, they reconnect. Call `close` when you are done with it.
 */
export class Weir {
  readonly #connection: Connection;

  constructor(options: WeirOptions = {}) {
    this.#connection = new Connection(findServer(options), options.logger);
  }

  /** The gateway that this client talks to. */
  get url(): string {
    return this.#connection.url;
  }

  /** Stores the Stories, Transports and Streams in `files`: all of them, or none if one is invalid. */
  apply(files: DefinitionFile | readonly DefinitionFile[]): Promise<Applied> {
    return apply(this.#connection, [files].flat());
  }

  /** Starts a run of an applied Story. Asking again for the same name and inputs gives the same run. */
  runStory(story: string, options: RunStoryOptions = {}): Promise<StoryRun> {
    return runStory(this.#connection, story, options);
  }

  /** A handle on a Story run that was started elsewhere. */
  storyRun(name: string, { namespace = "default" }: { namespace?: string } = {}): StoryRun {
    return new StoryRunHandle(this.#connection, name, namespace);
  }

  /** Live and ended Story runs, newest first. */
  storyRuns(options: ListStoryRunsOptions = {}): Promise<StoryRunSummary[]> {
    return listStoryRuns(this.#connection, options);
  }

  /** Connects `handler` to a step of a Story run. Resolves when it has returned and all it sent is stored. */
  engram(options: EngramOptions, handler: EngramHandler): Promise<void> {
    return runEngram(this.#connection, options, handler);
  }

  /** Runs stream steps and engrams in this process, for every run that needs them, reconnecting until it is closed. */
  serve(steps: readonly (StreamStep | Engram)[], options: ServeOptions = {}): Promise<Worker> {
    return serveAll(this.#connection, steps, options);
  }

  /** Starts a run of `stream`, unless it exists already. It needs no worker to be connected. */
  startStream(stream: string, options: StartStreamOptions = {}): Promise<StreamRun> {
    return startStream(this.#connection, stream, options);
  }

  /** A handle on a run that was started elsewhere, or by its first signal. */
  streamRun(stream: string, runId: string = "default"): StreamRun {
    return streamRun(this.#connection, stream, runId);
  }

  /** Sends a signal, and resolves once it is stored. The first signal for a run starts it. */
  emit(
    stream: string,
    type: string,
    payload: unknown = {},
    options: EmitOptions = {},
  ): Promise<EmittedSignal> {
    return emit(this.#connection, stream, type, payload, options);
  }

  /** Withdraws the delayed signal of this id. It does nothing if there is none, or it is already due. */
  cancelSignal(stream: string, id: string, options: CancelSignalOptions = {}): Promise<void> {
    return cancelSignal(this.#connection, stream, id, options);
  }

  /** The streams that workers have registered steps for. */
  streams(options: PageOptions = {}): Promise<Page<StreamSummary>> {
    return listStreams(this.#connection, options);
  }

  /** Stream runs, least recently written first. One that is written between two pages may come twice. */
  streamRuns(options: ListStreamRunsOptions = {}): Promise<Page<StreamRunSummary>> {
    return listStreamRuns(this.#connection, options);
  }

  /** Unregisters a step and cancels it in every unfinished run. Stop its workers first: one that connects adds it again. */
  removeStep(stream: string, name: string): Promise<void> {
    return removeStep(this.#connection, stream, name);
  }

  /** The dead letters that were neither redriven nor discarded, oldest first. */
  deadLetters(options: ListDeadLettersOptions = {}): Promise<Page<DeadLetter>> {
    return listDeadLetters(this.#connection, options);
  }

  /**
   * Gives a dead letter once more to the step that failed, behind the signals that the run has by now.
   * Rejects with `failed_precondition` if that step has ended, and `not_found` the second time.
   */
  redriveDeadLetter(id: string): Promise<void> {
    return redriveDeadLetter(this.#connection, id);
  }

  discardDeadLetter(id: string): Promise<void> {
    return discardDeadLetter(this.#connection, id);
  }

  /** Agents that run or have ended within a week, the most recently changed first. */
  agents(options: PageOptions = {}): Promise<Page<AgentSummary>> {
    return listAgents(this.#connection, options);
  }

  /** The agent with this id, or else the most recently started one with this name. */
  agentSummary(idOrName: string): Promise<AgentSummary> {
    return getAgent(this.#connection, idOrName);
  }

  /** What hooks have done within a week, newest first. */
  hookExecutions(options: ListHookExecutionsOptions = {}): Promise<Page<HookExecution>> {
    return listHookExecutions(this.#connection, options);
  }

  /** Tries a failed delivery once more, with the same hook id. Its `status` then says how that went. */
  redriveHook(ref: string): Promise<HookExecution> {
    return redriveHook(this.#connection, ref);
  }

  /** What a running agent's hooks would send for `event`, without its secrets. Nothing is sent. */
  testAgentHooks(
    idOrName: string,
    event: string,
    variables: Readonly<Record<string, string>> = {},
  ): Promise<HookDryRun[]> {
    return testAgentHooks(this.#connection, idOrName, event, variables);
  }

  /** Makes this process an agent whose hooks the executor runs. Resolves after the blocking post-start hooks. */
  async agent(options: AgentOptions): Promise<Agent> {
    // Reading agent files takes a YAML parser and a schema library, which other users of the SDK do without.
    const { startAgent } = await import("./agents/start-agent.ts");
    return startAgent(this.#connection, options);
  }

  /** Stops this client's engrams, drains its workers, and closes the connection. Their last calls still work. */
  close(): Promise<void> {
    return this.#connection.close();
  }
}
