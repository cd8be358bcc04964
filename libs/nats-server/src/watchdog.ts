import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { messageOf } from "@weir/tasks";

/**
 * Starts the server, prints its id, and relays signal names from standard input to it. That input ends when
 * this process does, even by SIGKILL, and the server is then killed. The shell closes its own outputs so
 * that the end of the log means the end of the server.
 */
const SCRIPT = `
"$@" </dev/null >&2 &
server=$!
trap '' INT TERM HUP PIPE
echo $server
exec >/dev/null 2>&1
while read -r signal; do kill -s "$signal" $server; done
kill -s KILL $server
wait $server`;

/** A clean stop takes milliseconds, and a kill loses nothing that was acknowledged. */
const STOP_GRACE_MS = 10_000;
/** Enough to show why a server died. */
const KEPT_LOG_LINES = 20;

export interface NatsExit {
  /** The exit status as a shell gives it: 128 + n after signal n. Null if it is not known. */
  readonly code: number | null;
  /** The last lines that the server logged. */
  readonly log: string;
}

export interface WatchedServer {
  readonly pid: number;
  readonly exited: Promise<NatsExit>;
  stop(): Promise<void>;
}

/** Runs a server that cannot outlive this process. It and its watchdog hold `lockFd` open while they live. */
export async function spawnWatched(
  command: readonly string[],
  lockFd: number,
  onLogLine: (line: string) => void,
): Promise<WatchedServer> {
  const shell = spawn("/bin/sh", ["-c", SCRIPT, "weir-watchdog", ...command], {
    stdio: ["pipe", "pipe", "pipe", lockFd],
    // Its own session keeps the terminal's Ctrl-C from the server while the services drain.
    detached: true,
  });
  await once(shell, "spawn");
  const { stdin, stdout, stderr, pid: group } = shell;
  if (!stdin || !stdout || !stderr || !group) throw new Error("The watchdog of nats-server has no pipes.");

  const log: string[] = [];
  const keep = (line: string): void => {
    if (log.push(line) > KEPT_LOG_LINES) log.shift();
  };
  stdin.on("error", (error) => keep(`watchdog: ${error.message}`));
  createInterface({ input: stderr })
    .on("line", keep)
    .on("line", onLogLine)
    .on("close", () => stdin.end());
  shell.on("exit", (_code, signal) => {
    if (signal === null) return;
    // Without its watchdog, nothing would end the server.
    try {
      process.kill(-group, "SIGKILL");
    } catch (error) {
      keep(`watchdog: ${messageOf(error)}`);
    }
  });
  const exited = new Promise<NatsExit>((resolve) => {
    shell.on("close", (code) => resolve({ code, log: log.join("\n") }));
  });

  return {
    pid: Number(await text(stdout)),
    exited,
    async stop(): Promise<void> {
      if (stdin.writable) stdin.write("TERM\n");
      const overdue = setTimeout(() => stdin.end(), STOP_GRACE_MS);
      await exited;
      clearTimeout(overdue);
    },
  };
}
