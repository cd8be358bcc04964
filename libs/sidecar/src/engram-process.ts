import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { pause } from "@weir/tasks";

/** Nothing reports the exit of a process that is not a child, so its group is polled. */
const GROUP_POLL_MS = 50;

const ADVICE: Record<string, string> = {
  ENOENT: "There is no such program.",
  EACCES: "It is not executable.",
  E2BIG: "The run's inputs or the step's settings are too large for an environment variable.",
};

/**
 * The engram's process. It leads a process group of its own, and signals go to that whole group, so they
 * reach whatever it starts. It runs once: a worker that restarts an engram makes a new one.
 */
export class EngramProcess {
  /** The exit code, or as in a shell 128 and the number of the signal that killed it. */
  readonly exited: Promise<number>;
  readonly #process: ChildProcess;
  #groupGone = false;

  private constructor(child: ChildProcess) {
    this.#process = child;
    this.exited = new Promise((resolve) => {
      child.once("exit", (code, signal) => resolve(signal ? codeOf(signal) : (code ?? 1)));
    });
  }

  static async start(
    [program = "", ...args]: readonly string[],
    env: NodeJS.ProcessEnv,
    stdin: "inherit" | "ignore" = "inherit",
  ): Promise<EngramProcess> {
    try {
      // `detached` gives it a process group of its own. A Ctrl-C then reaches it only once, forwarded by the
      // sidecar, and a signal to the group reaches past a wrapper such as `go run`.
      const child = new EngramProcess(
        spawn(program, args, { env, stdio: [stdin, "inherit", "inherit"], detached: true }),
      );
      await once(child.#process, "spawn");
      return child;
    } catch (cause) {
      const code = String(cause instanceof Error && "code" in cause ? cause.code : cause);
      throw new Error(`Cannot start ${program} (${code}). ${ADVICE[code] ?? ""}`.trim(), { cause });
    }
  }

  /** The id of the process, and so of its group. */
  get pid(): number {
    const { pid } = this.#process;
    if (pid === undefined) throw new Error("The engram's process has not started.");
    return pid;
  }

  /** How it ended, for a log: "exited with code 9" or "was killed by SIGSEGV". */
  get outcome(): string {
    const { exitCode, signalCode } = this.#process;
    return signalCode ? `was killed by ${signalCode}` : `exited with code ${exitCode}`;
  }

  signal(name: NodeJS.Signals): void {
    const { pid, exitCode, signalCode } = this.#process;
    // After it has exited, its id may belong to another process, which must not get the signal.
    if (pid !== undefined && exitCode === null && signalCode === null) process.kill(-pid, name);
  }

  /**
   * As `signal`, but also reaches what the process left running when it exited. The group's id is not reused while it
   * has members, and once it is found empty it is not signalled again.
   */
  signalGroup(name: NodeJS.Signals | 0): void {
    const { pid } = this.#process;
    if (pid === undefined || this.#groupGone) return;
    try {
      process.kill(-pid, name);
    } catch {
      this.#groupGone = true;
    }
  }

  /** Waits until nothing is left of the group, or `signal` aborts. */
  async untilGroupGone(signal: AbortSignal): Promise<void> {
    for (this.signalGroup(0); !this.#groupGone && !signal.aborted; this.signalGroup(0)) {
      await pause(GROUP_POLL_MS, signal);
    }
  }
}

export function codeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}
