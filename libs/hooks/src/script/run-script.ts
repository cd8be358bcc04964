import { spawn } from "node:child_process";
import { onAbort } from "@weir/tasks";
import type { Environment } from "../execution/hook-host.ts";
import type { Outcome } from "../execution/outcome.ts";
import type { ScriptCommand } from "./render-command.ts";

/** Enough to see why a script failed, without letting one fill the log. */
const MAX_OUTPUT_BYTES = 64 * 1024;

/** How long output is still read after an exit. A process left in the background holds the pipes open. */
const DRAIN_MS = 200;

export interface ScriptResult {
  outcome: Outcome;
  output: string;
}

/** Runs a command in a process group of its own, and kills the whole group when `signal` aborts. */
export function runScript(
  { argv: [program = "", ...args], env }: ScriptCommand,
  inherited: Environment,
  signal: AbortSignal,
): Promise<ScriptResult> {
  return new Promise((resolve) => {
    const child = spawn(program, args, {
      env: { ...inherited, ...Object.fromEntries(env) },
      stdio: ["ignore", "pipe", "pipe"],
      detached: true,
    });
    const chunks: Buffer[] = [];
    let bytes = 0;
    const pipes = [child.stdout, child.stderr];
    for (const pipe of pipes) {
      pipe?.on("data", (chunk: Buffer) => {
        if (bytes < MAX_OUTPUT_BYTES) chunks.push(chunk);
        bytes += chunk.length;
      });
    }
    const forget = onAbort(signal, () => killGroup(child.pid));
    let drain: NodeJS.Timeout | undefined;
    const finish = (outcome: Outcome): void => {
      forget();
      clearTimeout(drain);
      const kept = Buffer.concat(chunks).toString("utf8", 0, MAX_OUTPUT_BYTES);
      // The last word is dropped with the rest, since part of a secret would not be recognised and masked.
      resolve({
        outcome,
        output: bytes > MAX_OUTPUT_BYTES ? `${kept.replace(/\S{1,512}$/, "")}\n[output cut at 64 KiB]` : kept,
      });
    };
    child.on("error", ({ code }: NodeJS.ErrnoException) => {
      const advice = "Check its path and permissions, and that each argument is an item of the list";
      finish({ kind: "permanent", cause: `the script could not be started (${code}). ${advice}` });
    });
    child.on("exit", () => {
      drain = setTimeout(() => {
        for (const pipe of pipes) pipe?.destroy();
      }, DRAIN_MS);
    });
    child.on("close", (code, killedBy) => {
      const cause =
        code === null ? `the script was ended by ${killedBy}` : `the script exited with code ${code}`;
      finish(code === 0 ? { kind: "success" } : { kind: "transient", cause });
    });
  });
}

/** False if the group had ended already. */
function killGroup(pid: number | undefined): boolean {
  try {
    return pid !== undefined && process.kill(-pid, "SIGKILL");
  } catch {
    return false;
  }
}
