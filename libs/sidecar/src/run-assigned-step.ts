import type { StepFailure } from "@weir/sdk/engram-worker";
import { messageOf, pause, together, untilAborted, within } from "@weir/tasks";
import { atExit } from "./at-exit.ts";
import { EngramProcess } from "./engram-process.ts";
import { engramEnvironment } from "./environment.ts";
import { startGroupWatchdog } from "./group-watchdog.ts";
import { GRACE_MS, QUIET_MS } from "./run-sidecar.ts";
import type { Sidecar } from "./sidecar.ts";

/**
 * Runs `command` once for a worker's step, and ends the step if it exits with 0 by itself. Returns any other exit by
 * itself as a failure. The process is stopped when `stopped` aborts or Weir refuses the step, and its code then means
 * nothing. Throws if the step is refused while its run goes on.
 */
export async function runAssignedStep(
  sidecar: Sidecar,
  command: readonly string[],
  stopped: AbortSignal,
): Promise<StepFailure | undefined> {
  sidecar.setProcess("running");
  let engram: EngramProcess;
  try {
    // Many processes run at once, so none of them gets the worker's standard input.
    engram = await EngramProcess.start(command, engramEnvironment(sidecar.variables), "ignore");
  } catch (error) {
    return { verb: "did not start", error: messageOf(error) };
  }
  const forget = await killWithWorker(engram, sidecar.options.notice);
  const watching = new AbortController();
  const stopping = stopWhenDue(sidecar, engram, stopped, watching.signal);
  const code = await engram.exited;
  const wasStopped = stopped.aborted || sidecar.refusal !== undefined;
  const crashed = code !== 0 && !wasStopped;
  sidecar.setProcess(crashed ? "failed" : "succeeded");
  // What it started goes with it. Behind a wrapper that may be the engram itself, which gets time to close its calls.
  if (!wasStopped) {
    watching.abort();
    engram.signalGroup("SIGTERM");
  }
  await stopping;
  await sidecar.untilSettled(new AbortController().signal, wasStopped ? GRACE_MS : QUIET_MS);
  engram.signalGroup("SIGKILL");
  forget();
  await sidecar.closeEngramCalls();
  if (!wasStopped) await finish(sidecar, code === 0, stopped);

  const { refusal, unstored, options } = sidecar;
  if (unstored > 0) options.notice(`The engram's last ${unstored} packets were not acknowledged.`);
  if (refusal?.phase !== undefined) return undefined;
  if (refusal) throw new Error(`Weir refused the step: ${refusal.error.rawMessage}.`);
  return crashed ? { verb: "crashed", error: `${command[0]} ${engram.outcome}` } : undefined;
}

/** Sees to it that the engram's group does not outlive this process, until the returned function is called. */
async function killWithWorker(engram: EngramProcess, notice: (line: string) => void): Promise<() => void> {
  const forget = atExit(() => engram.signalGroup("SIGKILL"));
  const stopWatchdog = await startGroupWatchdog(engram.pid).catch((error: unknown) => {
    notice(`Its process has no watchdog, and would outlive a SIGKILL of this worker: ${messageOf(error)}`);
  });
  return () => {
    forget();
    stopWatchdog?.();
  };
}

/** The whole group gets the grace, since a wrapper such as `sh -c` dies at once and leaves the engram to clean up. */
async function stopWhenDue(
  sidecar: Sidecar,
  engram: EngramProcess,
  stopped: AbortSignal,
  running: AbortSignal,
): Promise<void> {
  await within([stopped, running], (signal) => sidecar.untilRefused(signal));
  if (running.aborted) return;
  engram.signalGroup("SIGTERM");
  await engram.untilGroupGone(AbortSignal.timeout(GRACE_MS));
  engram.signalGroup("SIGKILL");
}

/** Waits for the last packets and then the step's end: without limit, or for `GRACE_MS` once `stopped` aborts. */
function finish(sidecar: Sidecar, endsStep: boolean, stopped: AbortSignal): Promise<void> {
  return together(new AbortController().signal, [
    async (signal) => {
      if ((await sidecar.untilSettled(signal)) && endsStep) await sidecar.endStep(signal);
    },
    async (signal) => {
      await within([stopped, signal], untilAborted);
      await pause(GRACE_MS, signal);
    },
  ]);
}
