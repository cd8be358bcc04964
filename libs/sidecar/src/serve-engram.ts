import type { ServeOptions } from "@weir/sdk";
import { Connection } from "@weir/sdk/connection";
import { type StepAttempt, serveAssignments } from "@weir/sdk/engram-worker";
import type { ServerAddress } from "@weir/sdk/find-server";
import { TaskGroup, untilAborted } from "@weir/tasks";
import { checkProgram } from "./check-program.ts";
import { codeOf } from "./engram-process.ts";
import { runAssignedStep } from "./run-assigned-step.ts";
import { Sidecar } from "./sidecar.ts";
import { untilUnassigned } from "./until-unassigned.ts";

/** By default these end Node without its exit listeners, which kill the engrams and remove their sockets. */
const FATAL = ["SIGQUIT", "SIGUSR2"] as const;

export interface CommandWorkerOptions
  extends Pick<ServeOptions, "namespace" | "concurrency" | "drainTimeout"> {
  server: ServerAddress;
  /** It serves each step whose `ref.name` is this. */
  engram: string;
  command: readonly string[];
  /** Takes a line for the operator. */
  notice(line: string): void;
}

/** Serves an engram's steps with a process and a sidecar each, until `closing` has aborted and they have drained. */
export async function serveEngram(options: CommandWorkerOptions, closing: AbortSignal): Promise<void> {
  const { server, engram, command } = options;
  // A worker with a mistyped command would fail each run that it is given, and being idle, would be given the most.
  await checkProgram(command[0] ?? "");
  const connection = new Connection(server);
  const attempt: StepAttempt = async ({ id, step, run: { namespace = "", name: run = "" } = {} }, signal) => {
    const notice = (line: string): void => options.notice(`Step "${step}" of run "${run}": ${line}`);
    const sidecar = await Sidecar.open({ server, namespace, run, step, assignment: id, notice }, signal);
    const assigned = new TaskGroup(signal);
    assigned.spawn((open) => untilUnassigned(connection, sidecar, open).then(() => assigned.stop()));
    try {
      return await runAssignedStep(sidecar, command, assigned.signal);
    } finally {
      assigned.stop();
      await assigned.join().finally(() => sidecar.close());
    }
  };
  const exit = (name: NodeJS.Signals): void => process.exit(codeOf(name));
  for (const name of FATAL) process.on(name, exit);
  try {
    const worker = await serveAssignments(connection, new Map([[engram, attempt]]), options);
    options.notice(`Serving engram "${engram}".`);
    await untilAborted(closing);
    options.notice("Taking no new steps, and waiting for those that run. Signal again to kill them.");
    await worker.close();
  } finally {
    await connection.close();
    for (const name of FATAL) process.off(name, exit);
  }
}
