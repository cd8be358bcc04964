import {
  type AgentConfig,
  type AgentHook,
  isDebounced,
  responseVariable,
  variablesUsedBy,
} from "@weir/hooks";
import { HookEngine, type HookHost, type HookInvocation, hookId } from "@weir/hooks/engine";
import { onAbort, TaskGroup } from "@weir/tasks";
import type { AgentLog } from "../agent-log.ts";
import type { DebouncedRun, LocalHooks } from "../lifecycle/agent-hook-queue.ts";
import type { Execution, Executor, TimedEvent } from "../lifecycle/executor.ts";
import type { Identity } from "../lifecycle/identity.ts";
import type { EventName } from "../lifecycle/state.ts";
import { executeHook } from "./execute-hook.ts";
import { runDirectoryScript } from "./run-directory-script.ts";
import { findScripts } from "./script-directories.ts";

export interface LocalHookRunnerOptions {
  config: AgentConfig;
  identity: Identity;
  /** The environment of the agent's process. */
  env: NodeJS.ProcessEnv;
  directories: readonly string[];
  graceMs: number;
  log: AgentLog;
  executor?: Executor;
  publishSignal?: HookHost["publishSignal"];
  /** Aborts when a stop can wait no longer. It cuts off start scripts and activity-change hooks. */
  overdue: AbortSignal;
}

/**
 * Runs the script directories, and the declared hooks that run in the agent. It holds the responses that later
 * hooks read, and for each debounced hook its latest event and one timer. All of that is in memory, so a hook that
 * is waiting or running here is lost if the supervisor is killed.
 */
export class LocalHookRunner implements LocalHooks {
  readonly #options: LocalHookRunnerOptions;
  readonly #engine: HookEngine;
  readonly #responses = new Map<string, string>();
  readonly #debounced = new Map<AgentHook, { event: TimedEvent; timer: NodeJS.Timeout }>();

  constructor(options: LocalHookRunnerOptions) {
    this.#options = options;
    // The hooks are the user's own, and run on the user's machine with the user's rights.
    this.#engine = new HookEngine({
      guard: { allowLoopback: true },
      environment: options.env,
      scriptOutput: ({ hook, text }) => options.log.info(text, hook),
      lendsIdentityTo: () => true,
      readsKeyFiles: true,
      publishSignal: options.publishSignal,
    });
  }

  hasScripts(event: EventName): boolean {
    return findScripts(this.#options.directories, event).length > 0;
  }

  async runScripts(event: EventName, signal: AbortSignal): Promise<void> {
    const { directories, env, log, graceMs, overdue } = this.#options;
    for (const { path, executable } of findScripts(directories, event)) {
      if (!executable) {
        log.warn(`${path} is skipped, because it is not executable.`);
        continue;
      }
      const limit = event === "pre-start" || event === "post-start" ? overdue : AbortSignal.timeout(graceMs);
      const { output, failure } = await withEitherSignal(signal, limit, (either) =>
        runDirectoryScript(path, env, either),
      );
      if (output) log.info(output, path);
      if (failure) return log.warn(`${path} ${failure}. The other ${event} scripts are skipped.`);
      log.info(`${path} succeeded`);
    }
  }

  async run(
    hook: AgentHook,
    event: TimedEvent,
    signal: AbortSignal,
    later: (run: DebouncedRun) => void,
  ): Promise<Execution | undefined> {
    if (!this.#engine.applies(hook, this.#invocation(hook, event))) return undefined;
    if (!hook.debounceMs || !isDebounced(event.name) || event.variables.STOP_REASON)
      return this.#execute(hook, event, signal);
    // A later event replaces the waiting one but does not restart the timer, or a busy agent's hook would never
    // run.
    const timer =
      this.#debounced.get(hook)?.timer ??
      setTimeout(() => later((due) => this.#runDebounced([hook], due)), hook.debounceMs);
    this.#debounced.set(hook, { event, timer });
    return undefined;
  }

  flush(signal: AbortSignal): Promise<Execution[]> {
    return this.#runDebounced(this.#options.config.hooks, signal);
  }

  close(): Promise<void> {
    for (const { timer } of this.#debounced.values()) clearTimeout(timer);
    return this.#engine.close();
  }

  async #runDebounced(hooks: readonly AgentHook[], signal: AbortSignal): Promise<Execution[]> {
    const executions: Execution[] = [];
    for (const hook of hooks) {
      const debounced = this.#debounced.get(hook);
      if (!debounced) continue;
      clearTimeout(debounced.timer);
      this.#debounced.delete(hook);
      executions.push(await this.#execute(hook, debounced.event, signal));
    }
    return executions;
  }

  async #execute(hook: AgentHook, event: TimedEvent, signal: AbortSignal): Promise<Execution> {
    const { log, graceMs, overdue } = this.#options;
    const invocation = this.#invocation(hook, event);
    const bounded =
      event.name === "pre-stop" ? { ...hook, timeoutMs: Math.min(hook.timeoutMs, graceMs) } : hook;
    const limit = event.name === "activity-change" ? overdue : signal;
    const result = await withEitherSignal(signal, limit, (either) =>
      executeHook(this.#engine, bounded, invocation, log, either),
    );
    const execution = { hook: hook.name, event: event.name, id: invocation.id, ...result };
    log.execution(execution);
    const wanted = this.#options.config.hooks.flatMap(variablesUsedBy).includes(responseVariable(hook.name));
    if (!wanted || result.response === undefined) return { ...execution, response: undefined };
    this.#responses.set(hook.name, result.response);
    return execution;
  }

  #invocation(hook: AgentHook, event: TimedEvent): HookInvocation {
    const { identity, config, executor } = this.#options;
    const timestamp = new Date(event.time).toISOString();
    const responses = [...(executor?.responses ?? []), ...this.#responses];
    return {
      id: hookId(identity.id, hook.name, event.name, timestamp),
      variables: {
        event: new Map(Object.entries({ EVENT: event.name, TIMESTAMP: timestamp, ...event.variables })),
        agent: new Map(Object.entries(identity.metadata)),
        responses: new Map(responses.map(([name, text]) => [responseVariable(name), text])),
        env: new Map(Object.entries(config.env)),
        secrets: new Set(config.secretNames),
      },
    };
  }
}

/** Runs `work` with a signal that aborts when either of two does. */
async function withEitherSignal<T>(
  first: AbortSignal,
  second: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const scope = new TaskGroup(first);
  const forget = onAbort(second, () => scope.stop());
  try {
    return await work(scope.signal);
  } finally {
    forget();
    scope.stop();
  }
}
