import type { StepFailure } from "@weir/sdk/engram-worker";
import { messageOf, pause, TaskGroup, together, untilAborted, within } from "@weir/tasks";
import { atExit } from "./at-exit.ts";
import { EngramProcess } from "./engram-process.ts";
import { engramEnvironment } from "./environment.ts";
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
    engram = await EngramProcess.start(command, engramEnvironment(sidecar.variables));
  } catch (error) {
    return { verb: "did not start", error: messageOf(error) };
  }
  const forget = atExit(() => engram.signalGroup("SIGKILL"));
  const watching = new TaskGroup();
  watching.spawn((running) => stopWhenDue(sidecar, engram, stopped, running));
  const code = await engram.exited;
  watching.stop();
  const wasStopped = stopped.aborted || sidecar.refusal !== undefined;
  const crashed = code !== 0 && !wasStopped;
  // What it started goes with it. Behind a wrapper that may be the engram itself, which gets time to close its calls.
  if (!wasStopped) engram.signalGroup("SIGTERM");
  sidecar.setProcess(crashed ? "failed" : "succeeded");
  await sidecar.untilSettled(new AbortController().signal, wasStopped ? GRACE_MS : QUIET_MS);
  engram.signalGroup("SIGKILL");
  forget();
  await watching.join();
  await sidecar.closeEngramCalls();
  if (!wasStopped) await finish(sidecar, code === 0 && !wasStopped, stopped);

  const { refusal, unstored, options } = sidecar;
  if (unstored > 0) options.notice(`The engram's last ${unstored} packets were not acknowledged.`);
  if (refusal?.phase !== undefined) return undefined;
  if (refusal) throw new Error(`Weir refused the step: ${refusal.error.rawMessage}.`);
  return crashed ? { verb: "crashed", error: `${command[0]} exited with code ${code}` } : undefined;
}

async function stopWhenDue(
  sidecar: Sidecar,
  engram: EngramProcess,
  stopped: AbortSignal,
  running: AbortSignal,
): Promise<void> {
  await within([stopped, running], (signal) => sidecar.untilRefused(signal));
  if (running.aborted) return;
  engram.signalGroup("SIGTERM");
  await pause(GRACE_MS, running);
  if (!running.aborted) engram.signalGroup("SIGKILL");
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
