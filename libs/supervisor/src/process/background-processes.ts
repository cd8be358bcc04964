import { readdirSync, readFileSync } from "node:fs";

export interface BackgroundProcess {
  /** What to signal: a process id, or the negative id of a process group. */
  target: number;
  inAgentGroup: boolean;
}

/**
 * The live processes that an agent which has exited left behind. `pid` was the agent's, and names its session and
 * group unless it shared the terminal. On Linux, one that has left the session is known by `marker`, an entry of the
 * environment that it inherited. Elsewhere only the group can be found.
 */
export function findBackgroundProcesses(pid: number, marker: string): BackgroundProcess[] {
  // A /proc of another PID namespace would give the wrong ids.
  if (Number.parseInt(readProc("self", "stat"), 10) !== process.pid)
    return exists(-pid) && !exists(pid) ? [{ target: -pid, inAgentGroup: true }] : [];
  // The id of a session is not given out again while the session has members, so a new holder means that it has none.
  const ownSession = exists(pid) ? undefined : String(pid);
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .flatMap((name) => {
      const stat = readProc(name, "stat");
      const [state, , group, session] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      if (!state || state === "Z" || state === "X") return [];
      const belongs = session === ownSession || readProc(name, "environ").split("\0").includes(marker);
      return belongs && exists(Number(name))
        ? [{ target: Number(name), inAgentGroup: group === ownSession }]
        : [];
    });
}

/** False also for another user's process, which cannot be signalled. */
function exists(target: number): boolean {
  try {
    return process.kill(target, 0);
  } catch {
    return false;
  }
}

function readProc(pid: string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    // The process has ended or is another user's, or this is not Linux.
    return "";
  }
}
