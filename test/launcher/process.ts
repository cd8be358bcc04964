import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import { Notifier } from "@weir/tasks";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** The bundled command, which the test run builds before its first whole-system test. */
export const WEIR: readonly string[] = [process.execPath, `${ROOT}dist/weir.js`];

export interface ProcessOptions {
  cwd: string;
  /** Added to this process's environment, from which every WEIR_ variable that names a server is removed. */
  env?: Record<string, string>;
}

export interface Ended {
  /** Null after a signal that the process did not handle. */
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface TestProcess {
  readonly pid: number | undefined;
  readonly ended: Promise<Ended>;
  /** Both outputs so far. */
  output(): string;
  /** Waits for `pattern` on standard output. Throws, with all output, if the process ends first. */
  printed(pattern: RegExp): Promise<RegExpExecArray>;
  signal(name: NodeJS.Signals): void;
  /** Sends the signal, SIGKILL by default, and waits until the process is gone. */
  kill(name?: NodeJS.Signals): Promise<Ended>;
}

export function startProcess(
  [program = "", ...args]: readonly string[],
  { cwd, env }: ProcessOptions,
): TestProcess {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !name.startsWith("WEIR_") || name === "WEIR_NATS_SERVER",
  );
  const child = spawn(program, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), NO_COLOR: "1", ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const changed = new Notifier();
  const running = new AbortController();
  const text = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (chunk: string) => {
      text[name] += chunk;
      changed.notify();
    });
  }
  child.on("error", (error) => {
    text.stderr += `${error.message}\n`;
  });
  const ended = new Promise<Ended>((resolve) => {
    child.on("close", (code) => {
      running.abort();
      resolve({ code, ...text });
    });
  });
  const output = (): string => text.stdout + text.stderr;

  return {
    pid: child.pid,
    ended,
    output,
    async printed(pattern): Promise<RegExpExecArray> {
      await changed.until(() => pattern.test(text.stdout), running.signal);
      const match = pattern.exec(text.stdout);
      if (match) return match;
      throw new Error(`${args.join(" ")} ended without printing ${pattern}:\n${output()}`);
    },
    signal: (name) => void child.kill(name),
    kill(name = "SIGKILL"): Promise<Ended> {
      child.kill(name);
      return ended;
    },
  };
}
