import type { AgentProcess } from "./agent-process.ts";

const STOPPING = ["SIGINT", "SIGTERM"] as const;
const FORWARDED = ["SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGWINCH", "SIGCONT"] as const;
/**
 * A launcher such as npx passes on the Ctrl-C that the terminal has sent already. A second signal within this time
 * is taken for that copy, and not for a second request.
 */
const ECHO_MS = 500;

/**
 * Handles the operating system's signals to the supervisor until `close`. The first SIGINT or SIGTERM aborts
 * `stop`, which begins an orderly stop, and a later one aborts `hurry`, which ends the waiting. Neither is undone.
 * Other signals, such as SIGHUP, are forwarded to the agent's process once there is one.
 */
export class ProcessSignals {
  agentProcess: AgentProcess | undefined;
  /** The first request to stop. */
  received: NodeJS.Signals | undefined;
  readonly #stop = new AbortController();
  readonly #hurry = new AbortController();
  readonly #listeners = new Map<NodeJS.Signals, (name: NodeJS.Signals) => void>();
  #requestedAt = 0;

  readonly stop: AbortSignal = this.#stop.signal;
  /** Aborts at a second request: the user will wait no longer. */
  readonly hurry: AbortSignal = this.#hurry.signal;

  constructor(shareTerminal: boolean) {
    for (const name of STOPPING) this.#listeners.set(name, () => this.#requestStop(name));
    for (const name of FORWARDED) this.#listeners.set(name, () => this.agentProcess?.signal(name));
    if (!shareTerminal) {
      this.#listeners.set("SIGTSTP", () => {
        // The kernel discards a SIGTSTP to a process group with no terminal.
        this.agentProcess?.signal("SIGSTOP");
        process.kill(process.pid, "SIGSTOP");
      });
    }
    for (const [name, listener] of this.#listeners) process.on(name, listener);
  }

  close(): void {
    for (const [name, listener] of this.#listeners) process.off(name, listener);
  }

  #requestStop(name: NodeJS.Signals): void {
    if (this.received === undefined) {
      this.received = name;
      this.#requestedAt = performance.now();
      this.#stop.abort();
    } else if (performance.now() - this.#requestedAt > ECHO_MS) this.#hurry.abort();
  }
}
