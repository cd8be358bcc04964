import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import { pause } from "@weir/tasks";
import { type BackgroundProcess, findBackgroundProcesses } from "./background-processes.ts";

const ADVICE: Record<string, string> = {
  ENOENT: "There is no such program.",
  EACCES: "It is not executable.",
};

const POLL_MS = 50;
/** A process may fork while it is being killed, so the search is repeated. One that is stuck in the kernel is left. */
const KILL_ROUNDS = 20;

/**
 * A shell script that ends the agent if the supervisor is killed, since an agent that is reported lost must not go
 * on working. The supervisor writes it a line when the agent's processes have ended. If its input closes without
 * one, the supervisor has died. It then sends SIGTERM to the agent, and once that has gone, to the processes that
 * have the marker. SIGKILL follows after the grace period.
 */
const WATCHDOG = `read line && exit
target=$1 left=$2 marker=$3
marked() {
  found=1
  for file in $(grep -lsF -- "$marker" /proc/[0-9]*/environ); do
    pid=\${file#/proc/}
    kill -s "$1" "\${pid%/environ}" && found=0
  done
  return $found
}
tick() { [ "$left" -gt 0 ] && sleep 1 && left=$((left - 1)); }
kill -s TERM -- "$target"
while kill -s 0 -- "$target"; do tick || { kill -s KILL -- "$target"; break; }; done
marked TERM || exit
while marked 0 && tick; do :; done
marked KILL`;

export interface AgentProcessOptions {
  env: NodeJS.ProcessEnv;
  /** An entry of `env`, as NAME=VALUE, that no other agent has. It shows which processes descend from this one. */
  marker: string;
  graceMs: number;
  /** Stay in the supervisor's process group, where the terminal's signals arrive directly. */
  shareTerminal: boolean;
}

/**
 * The agent's operating-system process. Unless it shares the terminal, it has a process group of its own, so that a
 * signal also reaches whatever it has started. It is running until `exitCode` is set, and is never signalled after
 * that. If the supervisor is killed before `endBackground` is through, a watchdog process ends what is left.
 */
export class AgentProcess {
  /** The exit code, or as in a shell 128 and the number of the signal that killed it. */
  readonly exited: Promise<number>;
  exitCode: number | undefined;
  readonly #target: number;
  readonly #marker: string;
  readonly #watchdog: ChildProcess;
  #groupTerminated = false;

  private constructor(child: ChildProcess, target: number, { graceMs, marker }: AgentProcessOptions) {
    this.#target = target;
    this.#marker = marker;
    const seconds = String(Math.ceil(graceMs / 1000));
    const args = ["-c", WATCHDOG, "weir-agent-watchdog", String(target), seconds, marker];
    const watchdog = spawn("/bin/sh", args, { stdio: ["pipe", "ignore", "ignore"], detached: true });
    this.#watchdog = watchdog;
    // In an image that has no shell, the agent runs without a watchdog.
    watchdog.on("error", () => watchdog.unref());
    watchdog.stdin.on("error", () => watchdog.unref());
    this.exited = new Promise((resolve) => {
      child.once("exit", (code, signal) => {
        this.exitCode = signal ? exitCodeOfSignal(signal) : (code ?? 1);
        resolve(this.exitCode);
      });
    });
  }

  static async start(
    [program = "", ...args]: readonly string[],
    options: AgentProcessOptions,
  ): Promise<AgentProcess> {
    const { env, shareTerminal } = options;
    // Detached, it still reads and writes the terminal, but a Ctrl-C reaches only the supervisor.
    const child = spawn(program, args, { env, stdio: "inherit", detached: !shareTerminal });
    if (child.pid !== undefined)
      return new AgentProcess(child, shareTerminal ? child.pid : -child.pid, options);
    const [cause]: NodeJS.ErrnoException[] = await once(child, "error");
    const code = cause?.code ?? "";
    throw new Error(`Cannot start ${program} (${code}). ${ADVICE[code] ?? ""}`.trim(), { cause });
  }

  signal(name: NodeJS.Signals): void {
    // Once it has been reaped, its id may be another process's.
    if (this.exitCode !== undefined) return;
    signalProcess(this.#target, name);
    this.#groupTerminated ||= name === "SIGTERM" && this.#target < 0;
  }

  /**
   * After the exit, ends what the agent left running: by SIGTERM, and by SIGKILL after `graceMs` or when `hurry`
   * aborts. Returns how many processes there were, and how many had to be killed.
   */
  async endBackground(graceMs: number, hurry: AbortSignal): Promise<{ found: number; killed: number }> {
    const find = (): BackgroundProcess[] => findBackgroundProcesses(Math.abs(this.#target), this.#marker);
    const deadline = performance.now() + graceMs;
    let left = find();
    const found = left.length;
    // Many programs take a second SIGTERM as the order to skip their clean-up.
    for (const { target, inAgentGroup } of left)
      if (!inAgentGroup || !this.#groupTerminated) signalProcess(target, "SIGTERM");
    while (left.length > 0 && performance.now() < deadline && !hurry.aborted) {
      await pause(POLL_MS, hurry);
      left = find();
    }
    const killed = left.length;
    for (let round = 0; left.length > 0 && round < KILL_ROUNDS; round++) {
      for (const { target } of left) signalProcess(target, "SIGKILL");
      await delay(POLL_MS);
      left = find();
    }
    this.#watchdog.stdin?.end("\n");
    return { found, killed };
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
