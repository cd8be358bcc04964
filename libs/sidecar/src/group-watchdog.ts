import { spawn } from "node:child_process";
import { once } from "node:events";

/** Nothing is ever written to the shell's input, so `read` returns when this process is gone, even by SIGKILL. */
const SCRIPT = 'read -r _; kill -s KILL -- "-$1"';

/** Has a shell kill the process group `group` if this process dies before the returned function is called. */
export async function startGroupWatchdog(group: number): Promise<() => void> {
  const shell = spawn("/bin/sh", ["-c", SCRIPT, "weir-engram-watchdog", String(group)], {
    env: {},
    stdio: ["pipe", "ignore", "ignore"],
    // In a session of its own, it outlives a signal to this process's whole group.
    detached: true,
  });
  await once(shell, "spawn");
  return () => void shell.kill("SIGKILL");
}
