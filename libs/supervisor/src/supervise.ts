import { responseSources } from "@weir/hooks";
import { messageOf, onAbort, pause, together, untilAborted } from "@weir/tasks";
import { Lifecycle } from "./lifecycle/lifecycle.ts";
import type { AgentState } from "./lifecycle/state.ts";
import { LocalHookRunner, type LocalHookRunnerOptions } from "./local-hooks/local-hook-runner.ts";
import { limitsOf } from "./process/agent-environment.ts";
import { AgentProcess, exitCodeOfSignal } from "./process/agent-process.ts";
import { ProcessSignals } from "./process/process-signals.ts";
import { openReportSocket } from "./reporting/report-socket.ts";
import { GEMINI_SOCKET_VARIABLE, SOCKET_VARIABLE } from "./reporting/send-report.ts";

/** Scion's exit code for an agent that was stopped at a limit. */
const LIMIT_EXCEEDED = 10;
const FAILURE = 1;

export interface SuperviseOptions extends Omit<LocalHookRunnerOptions, "overdue"> {
  command: readonly string[];
  shareTerminal: boolean;
}

/** Runs `command` as an agent, from pre-start to its last hook, and returns the exit code to pass on. */
export function supervise(options: SuperviseOptions): Promise<number> {
  // Node.js can wait only for children that it started itself.
  if (process.pid === 1)
    options.log.warn(
      "Weir is process 1, and cannot reap the agent's orphans, which stay as zombies. Run it under an init, as with `docker run --init` or tini.",
    );
  return new Supervisor(options).run();
}

/**
 * Runs one agent's process from pre-start to its last hook. It feeds the process's start, reports and exit, and the
 * operating system's signals, into the `Lifecycle`, which holds the agent's phase. The stop is in a fixed order:
 * the pre-stop hooks, SIGTERM, SIGKILL if need be, the same for its background processes, and then session-end.
 * Nothing is resumed if the supervisor is
 * killed: the watchdog of `AgentProcess` ends the agent, and an executor, if there is one, runs its stop hooks when
 * the lease runs out.
 */
class Supervisor {
  readonly #options: SuperviseOptions;
  readonly #signals: ProcessSignals;
  readonly #overdue = new AbortController();
  readonly #local: LocalHookRunner;
  readonly #lifecycle: Lifecycle;
  /** `agent-info.json` does not show the phase `running` until the blocking post-start hooks have ended. */
  #announced = false;

  constructor(options: SuperviseOptions) {
    const { config, executor, log, env } = options;
    this.#options = options;
    this.#signals = new ProcessSignals(options.shareTerminal);
    this.#local = new LocalHookRunner({ ...options, overdue: this.#overdue.signal });
    this.#lifecycle = new Lifecycle(
      {
        hooks: config.hooks,
        responseSources: responseSources(config.hooks),
        graceMs: options.graceMs,
        limits: limitsOf(config.limits, env, (line) => log.warn(line)),
        executor,
        local: this.#local,
        onRemote: (execution) => log.execution(execution),
        onChange: (state, events) => {
          for (const { name, variables } of events) {
            log.info(`${name}: ${state.phase} ${state.phase === "running" ? state.activity : ""}`);
            if (name === "error") log.warn(`The agent is in the error phase. ${state.errorMessage}`);
            if (variables.LIMIT_COUNT) log.warn(`The agent has reached its ${variables.LIMIT}.`);
          }
          if (this.#announced || state.phase !== "running") log.state(state);
        },
      },
      this.#signals.hurry,
    );
  }

  async run(): Promise<number> {
    const { executor, graceMs, log } = this.#options;
    const lifecycle = this.#lifecycle;
    let exitCode = FAILURE;
    try {
      exitCode = await this.#runAgent();
    } catch (error) {
      lifecycle.post({ type: "error", message: messageOf(error) });
    }
    const overdue = setTimeout(() => this.#overdue.abort(), graceMs);
    try {
      await lifecycle.apply({ type: "stopped", exitCode: exitCodeOf(lifecycle.state, exitCode) });
      await lifecycle.close();
    } finally {
      clearTimeout(overdue);
      const left = (await executor?.end(graceMs, this.#signals.hurry)) ?? [];
      if (left.length > 0)
        log.warn(
          `${left.length} events never reached the executor, which runs no hooks for them: ${[...new Set(left)].join(", ")}`,
        );
      await this.#local.close();
      this.#signals.close();
    }
    return exitCodeOf(lifecycle.state, exitCode);
  }

  /** From pre-start until the agent's process has exited. */
  async #runAgent(): Promise<number> {
    const { command, env, graceMs, shareTerminal } = this.#options;
    const lifecycle = this.#lifecycle;
    const signals = this.#signals;
    const forget = onAbort(signals.stop, () => this.#overdue.abort());
    await lifecycle.apply({ type: "starting" });
    forget();
    if (signals.received) return exitCodeOfSignal(signals.received);
    if (lifecycle.ending.aborted) return FAILURE;

    const socket = await openReportSocket((report) => lifecycle.apply(report));
    try {
      const agentProcess = await AgentProcess.start(command, {
        env: { ...env, [SOCKET_VARIABLE]: socket.path, [GEMINI_SOCKET_VARIABLE]: socket.path },
        marker: `${SOCKET_VARIABLE}=${socket.path}`,
        graceMs,
        shareTerminal,
      });
      signals.agentProcess = agentProcess;
      const started = this.#announce();
      await Promise.race([agentProcess.exited, untilAborted(signals.stop), untilAborted(lifecycle.ending)]);
      await Promise.all([this.#stop(agentProcess), started]);
      return await agentProcess.exited;
    } finally {
      await socket.close();
    }
  }

  async #announce(): Promise<void> {
    await this.#lifecycle.apply({ type: "started" });
    this.#announced = true;
    this.#options.log.state(this.#lifecycle.state);
    this.#lifecycle.limitDuration();
  }

  /**
   * The pre-stop hooks and the process each have a grace period, so a hanging hook takes none of the process's
   * time.
   */
  async #stop(agentProcess: AgentProcess): Promise<void> {
    const { graceMs, log } = this.#options;
    const { hurry, received } = this.#signals;
    const reason = received ? "signal" : "exit";
    const preStop = this.#lifecycle.apply({ type: "stopping", reason, exitCode: agentProcess.exitCode });
    if (!(await endsWithin(preStop, graceMs, hurry))) {
      this.#overdue.abort();
      log.warn("The pre-stop hooks have not ended, and the agent stops without waiting for them.");
    }
    agentProcess.signal("SIGTERM");
    const deadline = performance.now() + graceMs;
    if (!(await endsWithin(agentProcess.exited, graceMs, hurry))) {
      if (agentProcess.exitCode === undefined)
        log.warn("The agent did not end on SIGTERM in time, and is killed.");
      agentProcess.signal("SIGKILL");
    }
    await agentProcess.exited;
    const { found, killed } = await agentProcess.endBackground(deadline - performance.now(), hurry);
    if (found > 0) log.info(`Background processes that the agent left were ended: ${found}`);
    if (killed > 0)
      log.warn(`Background processes did not end on SIGTERM in time, and were killed: ${killed}`);
  }
}

function exitCodeOf({ stopReason, phase }: AgentState, childCode: number): number {
  if (stopReason === "limit") return LIMIT_EXCEEDED;
  return stopReason === "error" || (phase === "error" && childCode === 0) ? FAILURE : childCode;
}

async function endsWithin(work: Promise<unknown>, ms: number, signal: AbortSignal): Promise<boolean> {
  let ended = false;
  const finished = work.then(() => {
    ended = true;
  });
  await together(signal, [(each) => Promise.race([finished, untilAborted(each)]), (each) => pause(ms, each)]);
  return ended;
}
