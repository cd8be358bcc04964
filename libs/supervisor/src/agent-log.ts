import { appendFileSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "@weir/tasks";
import { describeFailure, type Execution } from "./lifecycle/executor.ts";
import type { Identity } from "./lifecycle/identity.ts";
import type { AgentState } from "./lifecycle/state.ts";

/**
 * Writes the agent's log, `agent.log`, and its current state, `agent-info.json`. Writes are synchronous, so a kill
 * loses no line, and the state file is replaced by a rename, so a reader never sees half of it. A failure to write
 * is reported once, and does not stop the agent.
 */
export class AgentLog {
  readonly #directory: string;
  readonly #identity: Identity;
  readonly #notice: (line: string) => void;
  #broken = false;

  constructor(directory: string, identity: Identity, notice: (line: string) => void) {
    this.#directory = directory;
    this.#identity = identity;
    this.#notice = notice;
    this.#write(() => mkdirSync(directory, { recursive: true }));
  }

  /** Every line gets the prefix, so that a script's output cannot pass for the supervisor's. */
  info(text: string, source: string = "weir"): void {
    const prefix = `${new Date().toISOString()} ${this.#identity.name} [${source}] `;
    const lines = text
      .trimEnd()
      .split(/\r\n?|\n/)
      .map((line) => `${prefix}${line}\n`);
    this.#write(() => appendFileSync(join(this.#directory, "agent.log"), lines.join(""), { mode: 0o600 }));
  }

  /** Only warnings also go to standard error, because the agent may be drawing its interface on the same terminal. */
  warn(text: string): void {
    this.info(`warning: ${text}`);
    this.#notice(text);
  }

  execution({ hook, event, state, tries }: Execution): void {
    const last = tries.at(-1);
    if (state === "failed") this.warn(describeFailure(hook, event, last?.cause));
    else if (state === "skipped")
      this.warn(`Hook ${hook} on ${event} was given up, because the agent is ending.`);
    else this.info(`Hook ${hook} succeeded on ${event} (try ${tries.length}, ${last?.durationMs} ms)`);
  }

  state(state: AgentState): void {
    const { id, name } = this.#identity;
    const { phase, turns, modelCalls, stopReason, errorMessage, exitCode } = state;
    const doing = phase === "running" && {
      activity: state.activity,
      toolName: state.toolName,
      message: state.message,
    };
    const info = {
      id,
      name,
      pid: process.pid,
      phase,
      ...doing,
      turns,
      modelCalls,
      stopReason,
      errorMessage,
      exitCode,
    };
    const path = join(this.#directory, "agent-info.json");
    this.#write(() => {
      writeFileSync(`${path}.${id}`, `${JSON.stringify(info, null, 2)}\n`, { mode: 0o600 });
      renameSync(`${path}.${id}`, path);
    });
  }

  /** A full or read-only disk is no reason to end an agent. */
  #write(action: () => void): void {
    try {
      action();
    } catch (error) {
      if (!this.#broken)
        this.#notice(`Cannot write the agent's log (${messageOf(error)}). Choose a place with --state-dir.`);
      this.#broken = true;
    }
  }
}
