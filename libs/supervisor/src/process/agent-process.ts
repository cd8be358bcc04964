import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";

const ADVICE: Record<string, string> = {
  ENOENT: "There is no such program.",
  EACCES: "It is not executable.",
};

/**
 * A shell script that ends the agent if the supervisor is killed, since an agent that is reported lost must not go
 * on working. The supervisor writes it a line when the agent exits. If its input closes without one, the supervisor
 * has died, and it sends SIGTERM, then SIGKILL after the grace period.
 */
const WATCHDOG = `read line && exit
kill -s TERM -- "$1" || exit
left=$2
while [ "$left" -gt 0 ]; do sleep 1; kill -s 0 -- "$1" || exit; left=$((left - 1)); done
kill -s KILL -- "$1"`;

export interface AgentProcessOptions {
  env: NodeJS.ProcessEnv;
  graceMs: number;
  /** Stay in the supervisor's process group, where the terminal's signals arrive directly. */
  shareTerminal: boolean;
}

/**
 * The agent's operating-system process. Unless it shares the terminal, it has a process group of its own, so that a
 * signal also reaches whatever it has started. It is running until `exitCode` is set, and is never signalled after
 * that. If the supervisor is killed, a watchdog process ends the agent.
 */
export class AgentProcess {
  /** The exit code, or as in a shell 128 and the number of the signal that killed it. */
  readonly exited: Promise<number>;
  exitCode: number | undefined;
  readonly #target: number;

  private constructor(child: ChildProcess, target: number, graceMs: number) {
    this.#target = target;
    const args = ["-c", WATCHDOG, "weir-agent-watchdog", String(target), String(Math.ceil(graceMs / 1000))];
    const watchdog = spawn("/bin/sh", args, { stdio: ["pipe", "ignore", "ignore"], detached: true });
    // In an image that has no shell, the agent runs without a watchdog.
    watchdog.on("error", () => watchdog.unref());
    watchdog.stdin.on("error", () => watchdog.unref());
    this.exited = new Promise((resolve) => {
      child.once("exit", (code, signal) => {
        this.exitCode = signal ? exitCodeOfSignal(signal) : (code ?? 1);
        watchdog.stdin.end("\n");
        resolve(this.exitCode);
      });
    });
  }

  static async start(
    [program = "", ...args]: readonly string[],
    options: AgentProcessOptions,
  ): Promise<AgentProcess> {
    const { env, graceMs, shareTerminal } = options;
    // Detached, it still reads and writes the terminal, but a Ctrl-C reaches only the supervisor.
    const child = spawn(program, args, { env, stdio: "inherit", detached: !shareTerminal });
    if (child.pid !== undefined)
      return new AgentProcess(child, shareTerminal ? child.pid : -child.pid, graceMs);
    const [cause]: NodeJS.ErrnoException[] = await once(child, "error");
    const code = cause?.code ?? "";
    throw new Error(`Cannot start ${program} (${code}). ${ADVICE[code] ?? ""}`.trim(), { cause });
  }

  signal(name: NodeJS.Signals): void {
    // Once it has been reaped, its id may be another process's.
    if (this.exitCode === undefined) signalProcess(this.#target, name);
  }
}

/** A negative `target` is a process group. One that has just ended is no error. */
export function signalProcess(target: number, name: NodeJS.Signals): void {
  try {
    process.kill(target, name);
  } catch (error) {
    if (!(error instanceof Error && "code" in error && error.code === "ESRCH")) throw error;
  }
}

export function exitCodeOfSignal(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}
