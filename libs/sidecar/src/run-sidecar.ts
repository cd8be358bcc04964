import { Code, ConnectError } from "@connectrpc/connect";
import { pause, TaskGroup, together, untilAborted, within } from "@weir/tasks";
import { codeOf, EngramProcess } from "./engram-process.ts";
import { engramEnvironment } from "./environment.ts";
import type { Sidecar } from "./sidecar.ts";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"] as const;
/** From SIGTERM to SIGKILL, and how long the last packets have once the sidecar is told to stop. */
export const GRACE_MS = 10_000;
/** After this long, the sidecar tells the operator that it is waiting for the last packets. */
export const QUIET_MS = 2_000;

/** Runs `command` as the engram, and returns its exit code once all it sent is stored. */
export async function runCommand(sidecar: Sidecar, command: readonly string[]): Promise<number> {
  const stopRequested = new AbortController();
  const watching = new TaskGroup();
  let child: EngramProcess | undefined;
  const forward = (name: NodeJS.Signals): void => {
    child?.signal(name);
    if (name !== "SIGUSR2") stopRequested.abort();
  };
  for (const name of FORWARDED) process.on(name, forward);
  try {
    sidecar.setProcess("running");
    const engram = await EngramProcess.start(command, engramEnvironment(sidecar.variables));
    child = engram;
    watching.spawn((signal) => stopWhenRefused(sidecar, engram, signal));
    const code = await engram.exited;
    // An engram that is killed by a stop signal which the sidecar forwarded has not crashed.
    const asked = stopRequested.signal.aborted && FORWARDED.some((name) => code === codeOf(name));
    const stopped = sidecar.refusal !== undefined && code === codeOf("SIGTERM");
    sidecar.setProcess(code === 0 || asked ? "succeeded" : "failed");
    await settle(sidecar, stopRequested.signal);
    return stopped ? 0 : code;
  } finally {
    watching.stop();
    await watching.join();
    for (const name of FORWARDED) process.off(name, forward);
  }
}

/** Serves engrams that are started elsewhere, until `signal` aborts or the run ends. */
export async function serveUntil(sidecar: Sidecar, signal: AbortSignal): Promise<void> {
  await sidecar.untilRefused(signal);
  await sidecar.closeEngramCalls(
    sidecar.refusal?.error ?? new ConnectError("the sidecar is stopping", Code.Unavailable),
  );
  await settle(sidecar, signal);
}

/**
 * Stops the engram's process once Weir refuses the step. Its calls stay open meanwhile, because the Go SDK
 * would take their failure for a crash of its own.
 */
async function stopWhenRefused(sidecar: Sidecar, child: EngramProcess, signal: AbortSignal): Promise<void> {
  if (!(await sidecar.untilRefused(signal))) return;
  child.signal("SIGTERM");
  await pause(GRACE_MS, signal);
  if (!signal.aborted) child.signal("SIGKILL");
}

/**
 * Waits until the last packets are stored: without limit, or for `GRACE_MS` once a stop is requested. Throws
 * if Weir refused the step or a packet was not stored, unless the reason is that the run has ended.
 */
async function settle(sidecar: Sidecar, stopRequested: AbortSignal): Promise<void> {
  const { notice, run } = sidecar.options;
  await together(new AbortController().signal, [
    async (signal) => {
      if ((await sidecar.untilSettled(signal, QUIET_MS)) || signal.aborted) return;
      // The engram has exited, so any call that is still open belongs to some other process. Close it, or the
      // wait would not end.
      await sidecar.closeEngramCalls();
      if (sidecar.unstored > 0)
        notice(`Waiting until the engram's last ${sidecar.unstored} packets are stored.`);
      await sidecar.untilSettled(signal);
    },
    async (signal) => {
      await within([stopRequested, signal], untilAborted);
      await pause(GRACE_MS, signal);
    },
  ]);
  const { refusal, unstored } = sidecar;
  const loss = unstored > 0 ? `The engram's last ${unstored} packets were not acknowledged.` : "";
  if (refusal?.phase !== undefined) notice(`Run ${run} has ended (${refusal.phase}). ${loss}`.trim());
  else if (refusal) throw new Error(`Weir refused the step: ${refusal.error.rawMessage}. ${loss}`.trim());
  else if (loss) throw new Error(loss);
}
