import type { AgentHook } from "@weir/hooks";
import { Serial, TaskGroup } from "@weir/tasks";
import { describeFailure, type Execution, type Executor, type TimedEvent } from "./executor.ts";
import { planEvent } from "./plan.ts";
import type { EventName } from "./state.ts";

/** What runs in the agent's own process. */
export interface LocalHooks {
  hasScripts(event: EventName): boolean;
  runScripts(event: EventName, signal: AbortSignal): Promise<void>;
  /** Whether `hook` reads the response of another. */
  readsResponses(hook: AgentHook): boolean;
  /** Undefined if the hook does not apply, or is held back by its debounce: then `later` is given its run. */
  run(
    hook: AgentHook,
    event: TimedEvent,
    signal: AbortSignal,
    later: (run: Job) => void,
  ): Promise<Execution | undefined>;
  /** Runs what debounces hold back. */
  flush(signal: AbortSignal): Promise<Execution[]>;
}

export type Job = (signal: AbortSignal) => Promise<Execution[]>;

export interface DispatcherOptions {
  hooks: readonly AgentHook[];
  executor?: Executor;
  local?: LocalHooks;
  /** A hook with `on_error: fail` has failed. */
  onFailure(message: string): void;
  /** For the executor's hooks that were waited for. */
  onRemote?(execution: Execution): void;
}

/** Their hooks clean up, so one failure does not skip the rest. */
const CLEANING: readonly EventName[] = ["pre-stop", "session-end", "error"];

/** Takes an agent's events through their hooks, in order, in both hosts. */
export class Dispatcher {
  readonly #options: DispatcherOptions;
  readonly #work: TaskGroup;
  readonly #lane = new Serial();
  /** Apart from the lane, so that an event which needs nothing from it is not held up by a slow script. */
  readonly #reports = new Serial();
  #lastRemote: { number: number; hooks: string[] } | undefined;
  #jobs = 0;

  /** Once `signal` aborts, hooks are skipped, and events are still handed to the executor. */
  constructor(options: DispatcherOptions, signal: AbortSignal) {
    this.#options = options;
    this.#work = new TaskGroup(signal);
  }

  /** Resolves when the event's script directories and blocking hooks are through. */
  dispatch(event: TimedEvent): Promise<void> {
    const { hooks, executor, local } = this.#options;
    const own = hooks.filter((hook) => hook.on.includes(event.name));
    const turn = gate();
    const released = gate();
    if (!own.some((hook) => hook.runIn === "executor")) turn.open();
    if (!own.some((hook) => hook.blocking) && !local?.hasScripts(event.name)) released.open();
    const reported = this.#reports.run(() => turn.opened.then(() => executor?.report(event) ?? 0));
    const report = (): Promise<number> => {
      turn.open();
      return reported;
    };
    this.#enqueue(async (signal) => {
      try {
        await this.#handle(event, report, released.open, signal);
      } finally {
        released.open();
        await report();
      }
    });
    return released.opened;
  }

  /** Waits for every hook that runs here, those that the wait itself brings about too. */
  async drain(): Promise<void> {
    while (this.#jobs > 0) await this.#lane.run(() => Promise.resolve());
    this.#work.stop();
    await this.#work.join();
  }

  #enqueue(job: (signal: AbortSignal) => Promise<void>): void {
    this.#jobs++;
    this.#work.spawn((signal) => this.#lane.run(() => job(signal).finally(() => this.#jobs--)));
  }

  async #handle(
    event: TimedEvent,
    report: () => Promise<number>,
    release: () => void,
    signal: AbortSignal,
  ): Promise<void> {
    const { hooks, local } = this.#options;
    if (local && event.variables.STOP_REASON) this.#conclude(await local.flush(signal));
    await local?.runScripts(event.name, signal);
    for (const step of planEvent(hooks, event.name)) {
      let failed = false;
      if (step.type === "release") release();
      else if (step.type === "run") failed = await this.#run(step.hook, event, signal);
      else if (step.type === "await") failed = await this.#await(await report(), step.hooks, event, signal);
      else {
        const remote = hooks.filter((hook) => hook.runIn === "executor" && hook.on.includes(event.name));
        this.#lastRemote = { number: await report(), hooks: remote.map((hook) => hook.name) };
      }
      if (failed && !CLEANING.includes(event.name)) return;
    }
  }

  async #run(hook: AgentHook, event: TimedEvent, signal: AbortSignal): Promise<boolean> {
    const { local, executor } = this.#options;
    if (this.#lastRemote && local?.readsResponses(hook))
      await executor?.awaitHooks(this.#lastRemote.number, this.#lastRemote.hooks, signal);
    const later = (job: Job): void => this.#enqueue(async (due) => void this.#conclude(await job(due)));
    const execution = await local?.run(hook, event, signal, later);
    return this.#conclude(execution ? [execution] : []);
  }

  async #await(number: number, hooks: string[], event: TimedEvent, signal: AbortSignal): Promise<boolean> {
    const ended = (await this.#options.executor?.awaitHooks(number, hooks, signal)) ?? [];
    const executions = ended.map((execution) => ({ ...execution, event: event.name }));
    for (const execution of executions) this.#options.onRemote?.(execution);
    return this.#judge(executions);
  }

  #conclude(executions: readonly Execution[]): boolean {
    for (const execution of executions) this.#options.executor?.record(execution);
    return this.#judge(executions);
  }

  /** Whether one of `executions` fails the agent. */
  #judge(executions: readonly Execution[]): boolean {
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
