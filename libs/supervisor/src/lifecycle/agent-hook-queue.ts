import type { AgentHook } from "@weir/hooks";
import { pause, SerialQueue, TaskGroup, untilAborted, within } from "@weir/tasks";
import { describeFailure, type Execution, type Executor, type Part, type TimedEvent } from "./executor.ts";
import { Overtaking } from "./overtaking.ts";
import { type EventStep, planEvent, withGates } from "./plan-event.ts";
import type { EventName } from "./state.ts";

/** What runs in the agent's own process. */
export interface LocalHooks {
  hasScripts(event: EventName): boolean;
  runScripts(event: EventName, signal: AbortSignal): Promise<void>;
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
  /** The names of the hooks whose responses a hook reads, by its name. */
  responseSources: ReadonlyMap<string, readonly string[]>;
  graceMs: number;
  executor?: Executor;
  local?: LocalHooks;
  /** A hook with `on_error: fail` has failed. */
  onFailure(message: string): void;
  /** For the executor's hooks that were waited for. */
  onRemote?(execution: Execution): void;
}

/** Their hooks clean up, so one failure does not skip the rest. */
const CLEAN_UP_EVENTS: readonly EventName[] = ["pre-stop", "session-end", "error"];
const RECONNECT_MS = 100;

/**
 * Takes an agent's events through their hooks. It runs those that belong in the agent one at a time, reports each
 * event to the executor for the rest, and waits for the executor where the order of declaration requires it. Blocking
 * hooks wait for non-blocking ones only as long as `Overtaking` allows, or if they read their responses. Events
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
  /** Keeps the non-blocking hooks that run here in their order, also when blocking ones overtake them. */
  readonly #nonBlocking = new SerialQueue();
  readonly #overtaking: Overtaking;
  /** For state updates. It is stopped when a stop event is overdue, so that none follows the stop hooks. */
  readonly #updates: TaskGroup;
  /** By hook name, the number of the last event for which the executor was given the hook. */
  readonly #lastReport = new Map<string, number>();
  /** By hook name, the last run of a non-blocking hook that runs here. */
  readonly #lastRun = new Map<string, Promise<unknown>>();
  #jobs = 0;

  /** Once `signal` aborts, hooks are skipped, and events are still handed to the executor. */
  constructor(options: AgentHookQueueOptions, signal: AbortSignal) {
    this.#options = options;
    this.#work = new TaskGroup(signal);
    this.#updates = new TaskGroup(this.#work.signal);
    this.#overtaking = new Overtaking(options.graceMs);
  }

  /** Resolves when the event's script directories and blocking hooks are through. */
  enqueue(event: TimedEvent): Promise<void> {
    const { executor, local } = this.#options;
    const hooks = withGates(this.#options.hooks, event);
    const own = hooks.filter((hook) => hook.on.includes(event.name));
    const hasScripts = local?.hasScripts(event.name) ?? false;
    const steps = planEvent(hooks, event.name, hasScripts);
    const reportTurn = gate();
    const reported = gate();
    const released = gate();
    const blocks = hasScripts || own.some((hook) => hook.blocking);
    if (!blocks) released.open();
    const withholds = blocks && event.name === "post-start";
    if (withholds) executor?.withholdRunning();
    const stops = event.name === "pre-stop" || event.name === "session-end";
    const endWait = blocks ? this.#overtaking.begin(() => stops && this.#updates.stop()) : undefined;
    const release = async (): Promise<void> => {
      endWait?.();
      if (withholds) await executor?.announceRunning(this.#work.signal);
      released.open();
    };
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
    void this.#addJob(this.#hookJobs, async (signal) => {
      let failed = false;
      try {
        failed = await this.#handle(event, steps, report, release, signal);
      } finally {
        endWait?.();
        released.open();
        if (rest !== undefined) await report({ from: failed ? own.length : rest });
        await inOrder;
      }
    });
    return released.opened;
  }

  /** Waits for every hook that runs here, including those that are queued during the wait. */
  async drain(): Promise<void> {
    while (this.#jobs > 0)
      for (const queue of [this.#hookJobs, this.#nonBlocking]) await queue.run(() => Promise.resolve());
    this.#work.stop();
    await this.#work.join();
  }

  #addJob<T>(queue: SerialQueue, job: (signal: AbortSignal) => Promise<T>): Promise<T> {
    this.#jobs++;
    const result = queue.run(() => job(this.#work.signal).finally(() => this.#jobs--));
    this.#work.spawn(() => result);
    return result;
  }

  /** Whether a failure cut the event's hooks short. */
  async #handle(
    event: TimedEvent,
    steps: readonly EventStep[],
    report: (part: Part) => Promise<number>,
    release: () => Promise<void>,
    signal: AbortSignal,
  ): Promise<boolean> {
    const { local } = this.#options;
    if (local && event.variables.STOP_REASON)
      await this.#unlessOverdue(this.#addDebounced((due) => local.flush(due)));
    const limit = event.name === "activity-change" ? this.#updates.signal : signal;
    let number = 0;
    for (const step of steps) {
      let failed = false;
      if (step.type === "release") await release();
      else if (step.type === "scripts") await local?.runScripts(event.name, signal);
      else if (step.type === "run") failed = await this.#run(step.hook, event, limit);
      else if (step.type === "await") failed = await this.#await(number, step, event, limit);
      else {
        for (const hook of step.hooks) if (hook.blocking) await this.#awaitSources(hook, limit);
        number = await report(step.part);
        for (const { name } of step.hooks) this.#lastReport.set(name, number);
      }
      if (failed && !CLEAN_UP_EVENTS.includes(event.name)) return true;
    }
    return false;
  }

  async #run(hook: AgentHook, event: TimedEvent, signal: AbortSignal): Promise<boolean> {
    const run = async (): Promise<boolean> => {
      await this.#awaitSources(hook, signal);
      const later = (job: DebouncedRun): void => void this.#addDebounced(job);
      const execution = await this.#options.local?.run(hook, event, signal, later);
      return this.#recordResults(execution ? [execution] : []);
    };
    if (hook.blocking) return run();
    const running = this.#addJob(this.#nonBlocking, run);
    this.#lastRun.set(hook.name, running);
    return this.#unlessOverdue(running);
  }

  #addDebounced(job: DebouncedRun): Promise<boolean> {
    return this.#addJob(this.#nonBlocking, async () => this.#recordResults(await job(this.#updates.signal)));
  }

  /** Whether a non-blocking job failed the agent. False if it is left to go on by itself. */
  async #unlessOverdue(job: Promise<boolean>): Promise<boolean> {
    const failed = await this.#overtaking.unlessOverdue(this.#work.signal, (signal) =>
      Promise.race([job, untilAborted(signal)]),
    );
    return failed === true;
  }

  /** Waits for the hooks whose responses `hook` reads, which it must never overtake. */
  async #awaitSources(hook: AgentHook, signal: AbortSignal): Promise<void> {
    const { responseSources, executor } = this.#options;
    for (const source of responseSources.get(hook.name) ?? []) {
      const number = this.#lastReport.get(source);
      if (number === undefined) {
        // A non-blocking hook is behind its source in the same queue already.
        if (hook.blocking) await this.#lastRun.get(source);
      } else if (hook.blocking) await this.#awaitFirmly(number, [source], signal);
      else await executor?.awaitHooks({ number, hooks: [source] }, signal);
    }
  }

  /** Waits for the executor's hooks, and has them overtake once a transition is overdue. */
  async #awaitFirmly(number: number, hooks: string[], signal: AbortSignal): Promise<Execution[] | undefined> {
    const { executor } = this.#options;
    const inOrder = await this.#overtaking.unlessOverdue(signal, async (each) =>
      executor?.awaitHooks({ number, hooks }, each),
    );
    return inOrder ?? executor?.awaitHooks({ number, hooks, overtake: true }, signal);
  }

  async #await(
    number: number,
    { hooks, blocking }: EventStep & { type: "await" },
    event: TimedEvent,
    signal: AbortSignal,
  ): Promise<boolean> {
    const { executor, onRemote, onFailure } = this.#options;
    const names = hooks.map(({ name }) => name);
    let ended = blocking
      ? await this.#awaitFirmly(number, names, signal)
      : await this.#overtaking.unlessOverdue(signal, async (each) =>
          executor?.awaitHooks({ number, hooks: names }, each),
        );
    // Without an answer from a hook that may forbid the start, the agent must not start.
    const gatekeeper =
      event.variables.PHASE === "starting" && hooks.find(({ onError }) => onError === "fail");
    if (gatekeeper && !ended) {
      await within([signal, AbortSignal.timeout(Math.ceil(gatekeeper.timeoutMs))], async (inTime) => {
        while (!ended && !inTime.aborted) {
          await pause(RECONNECT_MS, inTime);
          ended = await this.#awaitFirmly(number, names, signal);
        }
      });
      if (!ended && !signal.aborted) {
        onFailure(describeFailure(gatekeeper.name, event.name, "the executor is out of reach"));
        return true;
      }
    }
    const executions = (ended ?? []).map((execution) => ({ ...execution, event: event.name }));
    for (const execution of executions) onRemote?.(execution);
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
