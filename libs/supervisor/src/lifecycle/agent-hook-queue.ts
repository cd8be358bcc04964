import type { AgentHook } from "@weir/hooks";
import { SerialQueue, TaskGroup } from "@weir/tasks";
import { describeFailure, type Execution, type Executor, type Part, type TimedEvent } from "./executor.ts";
import { type EventStep, planEvent } from "./plan-event.ts";
import type { EventName } from "./state.ts";

/** What runs in the agent's own process. */
export interface LocalHooks {
  hasScripts(event: EventName): boolean;
  runScripts(event: EventName, signal: AbortSignal): Promise<void>;
  /** Whether `hook` reads the response of another. */
  readsResponses(hook: AgentHook): boolean;
  /**
   * Undefined if the hook's condition is false, or if it is debounced. A debounced hook's run is passed to `later`
   * when its window ends.
   */
  run(
    hook: AgentHook,
    event: TimedEvent,
    signal: AbortSignal,
    later: (run: DebouncedRun) => void,
  ): Promise<Execution | undefined>;
  /** Runs at once the debounced hooks that are waiting. */
  flush(signal: AbortSignal): Promise<Execution[]>;
}

export type DebouncedRun = (signal: AbortSignal) => Promise<Execution[]>;

export interface AgentHookQueueOptions {
  hooks: readonly AgentHook[];
  executor?: Executor;
  local?: LocalHooks;
  /** A hook with `on_error: fail` has failed. */
  onFailure(message: string): void;
  /** For the executor's hooks that were waited for. */
  onRemote?(execution: Execution): void;
}

/** Their hooks clean up, so one failure does not skip the rest. */
const CLEAN_UP_EVENTS: readonly EventName[] = ["pre-stop", "session-end", "error"];

/**
 * Takes an agent's events through their hooks. It runs those that belong in the agent one at a time, reports each
 * event to the executor for the rest, and waits for the executor where the order of declaration requires it. Events
 * reach the executor in the order in which they happened. The queue is in memory: if the process is killed, only
 * the events that the executor has stored still get their hooks, and only those that run there.
 */
export class AgentHookQueue {
  readonly #options: AgentHookQueueOptions;
  readonly #work: TaskGroup;
  readonly #hookJobs = new SerialQueue();
  /**
   * Keeps reports to the executor in order. It is separate from `#hookJobs`, so that an event with no hook to run
   * in the executor is reported without waiting for a slow script of an earlier event.
   */
  readonly #reports = new SerialQueue();
  #lastRemote: { number: number; hooks: string[] } | undefined;
  #jobs = 0;

  /** Once `signal` aborts, hooks are skipped, and events are still handed to the executor. */
  constructor(options: AgentHookQueueOptions, signal: AbortSignal) {
    this.#options = options;
    this.#work = new TaskGroup(signal);
  }

  /** Resolves when the event's script directories and blocking hooks are through. */
  enqueue(event: TimedEvent): Promise<void> {
    const { hooks, executor, local } = this.#options;
    const own = hooks.filter((hook) => hook.on.includes(event.name));
    const hasScripts = local?.hasScripts(event.name) ?? false;
    const steps = planEvent(hooks, event.name, hasScripts);
    const reportTurn = gate();
    const reported = gate();
    const released = gate();
    if (!own.some((hook) => hook.blocking) && !hasScripts) released.open();
    const inParts = steps.some(({ type }) => type === "report");
    /** Where the hooks begin that the executor has still to be given. */
    let rest = inParts ? 0 : undefined;
    const inOrder = this.#reports.run(async () => {
      reportTurn.open();
      if (inParts) await reported.opened;
      else executor?.report(event, { from: 0 });
    });
    const report = async (part: Part): Promise<number> => {
      await reportTurn.opened;
      rest = part.until;
      const number = executor?.report(event, part) ?? 0;
      if (rest === undefined) reported.open();
      return number;
    };
    this.#addJob(async (signal) => {
      let failed = false;
      try {
        failed = await this.#handle(event, steps, report, released.open, signal);
      } finally {
        released.open();
        if (rest !== undefined) await report({ from: failed ? own.length : rest });
        await inOrder;
      }
    });
    return released.opened;
  }

  /** Waits for every hook that runs here, including those that are queued during the wait. */
  async drain(): Promise<void> {
    while (this.#jobs > 0) await this.#hookJobs.run(() => Promise.resolve());
    this.#work.stop();
    await this.#work.join();
  }

  #addJob(job: (signal: AbortSignal) => Promise<void>): void {
    this.#jobs++;
    this.#work.spawn((signal) => this.#hookJobs.run(() => job(signal).finally(() => this.#jobs--)));
  }

  /** Whether a failure cut the event's hooks short. */
  async #handle(
    event: TimedEvent,
    steps: readonly EventStep[],
    report: (part: Part) => Promise<number>,
    release: () => void,
    signal: AbortSignal,
  ): Promise<boolean> {
    const { local } = this.#options;
    if (local && event.variables.STOP_REASON) this.#recordResults(await local.flush(signal));
    let number = 0;
    for (const step of steps) {
      let failed = false;
      if (step.type === "release") release();
      else if (step.type === "scripts") await local?.runScripts(event.name, signal);
      else if (step.type === "run") failed = await this.#run(step.hook, event, signal);
      else if (step.type === "await") failed = await this.#await(number, step.hooks, event, signal);
      else {
        number = await report(step.part);
        if (step.hooks.length > 0) this.#lastRemote = { number, hooks: step.hooks };
      }
      if (failed && !CLEAN_UP_EVENTS.includes(event.name)) return true;
    }
    return false;
  }

  async #run(hook: AgentHook, event: TimedEvent, signal: AbortSignal): Promise<boolean> {
    const { local, executor } = this.#options;
    if (this.#lastRemote && local?.readsResponses(hook))
      await executor?.awaitHooks(this.#lastRemote.number, this.#lastRemote.hooks, signal);
    const later = (job: DebouncedRun): void =>
      this.#addJob(async (due) => void this.#recordResults(await job(due)));
    const execution = await local?.run(hook, event, signal, later);
    return this.#recordResults(execution ? [execution] : []);
  }

  async #await(number: number, hooks: string[], event: TimedEvent, signal: AbortSignal): Promise<boolean> {
    const ended = (await this.#options.executor?.awaitHooks(number, hooks, signal)) ?? [];
    const executions = ended.map((execution) => ({ ...execution, event: event.name }));
    for (const execution of executions) this.#options.onRemote?.(execution);
    return this.#reportFatal(executions);
  }

  #recordResults(executions: readonly Execution[]): boolean {
    for (const execution of executions) this.#options.executor?.record(execution);
    return this.#reportFatal(executions);
  }

  /** Calls `onFailure` and returns true if one of `executions` failed under `on_error: fail`. */
  #reportFatal(executions: readonly Execution[]): boolean {
    const { hooks, onFailure } = this.#options;
    const fatal = executions.find(
      ({ hook, state }) =>
        state === "failed" && hooks.some(({ name, onError }) => name === hook && onError === "fail"),
    );
    if (fatal) onFailure(describeFailure(fatal.hook, fatal.event, fatal.tries.at(-1)?.cause));
    return fatal !== undefined;
  }
}

function gate(): { opened: Promise<void>; open(): void } {
  let resolve: (() => void) | undefined;
  const opened = new Promise<void>((given) => {
    resolve = given;
  });
  return { opened, open: () => resolve?.() };
}
