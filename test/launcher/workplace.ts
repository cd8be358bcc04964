import { mkdtemp, readdir, readFile, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { type Ended, startProcess, type TestProcess, WEIR } from "./process.ts";

/** An empty directory in which a test types commands, as a user would. */
export interface Workplace {
  /** Also the temporary directory of its processes. */
  readonly directory: string;
  start(command: readonly string[], env?: Record<string, string>): TestProcess;
  /** Runs `weir` with these arguments to its end. */
  weir(...args: string[]): Promise<Ended>;
  /** The ids of the running brokers that keep their data here, and of their watchdogs. Linux only. */
  brokers(): Promise<{ pid: number; watchdog: boolean }[]>;
}

/** The directory and its processes are removed when the current test ends. */
export async function openWorkplace(): Promise<Workplace> {
  const directory = await realpath(await mkdtemp(join(tmpdir(), "weir-test-")));
  const started: TestProcess[] = [];
  onTestFinished(async () => {
    await Promise.all(started.map((child) => child.kill()));
    await rm(directory, { recursive: true, force: true, maxRetries: 5 });
  });
  const start: Workplace["start"] = (command, env) => {
    const child = startProcess(command, { cwd: directory, env: { TMPDIR: directory, ...env } });
    started.push(child);
    return child;
  };
  return {
    directory,
    start,
    weir: (...args) => start([...WEIR, ...args]).ended,
    brokers: () => brokersIn(directory),
  };
}

async function brokersIn(directory: string): ReturnType<Workplace["brokers"]> {
  const found = [];
  for (const pid of (await readdir("/proc")).filter((name) => /^\d+$/.test(name))) {
    // A process may end between the listing and the read.
    const command = await readFile(`/proc/${pid}/cmdline`, "utf8").catch(() => "");
    if (command.includes(`--config\0${directory}/`)) {
      found.push({ pid: Number(pid), watchdog: command.includes("weir-watchdog") });
    }
  }
  return found;
}
