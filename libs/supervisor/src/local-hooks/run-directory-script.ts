import { spawn } from "node:child_process";
import { onAbort } from "@weir/tasks";
import { signalProcess } from "../process/agent-process.ts";

const LONGEST_OUTPUT = 64 * 1024;
/** A daemon that the script left running holds its pipes open, so their end is not waited for. */
const LAST_OUTPUT_MS = 100;

export interface DirectoryScriptResult {
  output: string;
  failure?: string;
}

/** Runs one script of a hooks directory. `signal` kills it, with whatever it started. */
export function runDirectoryScript(
  path: string,
  env: NodeJS.ProcessEnv,
  signal: AbortSignal,
): Promise<DirectoryScriptResult> {
  return new Promise((resolve) => {
    const script = spawn(path, { env, stdio: ["ignore", "pipe", "pipe"], detached: true });
    const pipes = [script.stdout, script.stderr];
    let output = "";
    for (const pipe of pipes) {
      pipe.setEncoding("utf8").on("data", (chunk: string) => {
        output = (output + chunk).slice(-LONGEST_OUTPUT);
      });
    }
    const forget = onAbort(signal, () => script.pid && signalProcess(-script.pid, "SIGKILL"));
    script.on("error", (error: NodeJS.ErrnoException) => {
      forget();
      resolve({ output, failure: `could not start (${error.code})` });
    });
    script.on("exit", (code, killer) => {
      forget();
      const ended = signal.aborted ? "was cut off" : `ended with ${killer ?? `exit code ${code}`}`;
      const finish = (): void => {
        clearTimeout(timer);
        for (const pipe of pipes) if ("unref" in pipe && typeof pipe.unref === "function") pipe.unref();
        resolve({ output, failure: code === 0 ? undefined : ended });
      };
      const timer = setTimeout(finish, LAST_OUTPUT_MS);
      script.on("close", finish);
    });
  });
}
