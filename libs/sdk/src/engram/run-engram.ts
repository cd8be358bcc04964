import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { onAbort, TaskGroup, untilAborted, within } from "@weir/tasks";
import type { GatewayClient } from "../gateway-client.ts";
import { environment } from "../platform.ts";
import { callWithin, pauseWhileRunning } from "../watchdog.ts";
import { WeirError } from "../weir-error.ts";
import { stayConnected } from "./connection/reconnect.ts";
import { acknowledgement, isSignOfLife } from "./control/control-wire.ts";
import type { ControlCommand, DirectiveHandler } from "./control/directive.ts";
import { warnOfUndone } from "./delivery/done-warning.ts";
import { EngramState } from "./engram-state.ts";
import { inputOf, interruptOf, outputOf } from "./input-output.ts";
import type { EngramContext, EngramHandler, EngramOptions } from "./messages/message.ts";
import { readSettings } from "./settings.ts";

/** How long the output of an engram that was stopped, or that threw, has to be stored. */
export const FINAL_FLUSH_MS = 5_000;
/** A handler that takes no message for this long has stopped reading. */
const READ_GAP_MS = 2_000;

interface RunningEngram {
  context: Omit<EngramContext, "signal" | "control" | "interrupt" | "nextInterrupt">;
  state: EngramState;
  handler: EngramHandler;
  onDirective?: DirectiveHandler;
  assignment?: string;
}

/**
 * Connects `handler` to a step, and resolves when it has returned and all it sent is stored. A worker passes the
 * `assignment` under which it was given the step.
 */
export async function runEngram(
  connection: GatewayClient,
  options: EngramOptions,
  handler: EngramHandler,
  assignment?: string,
): Promise<void> {
  const { run, step, namespace = "default", onDirective } = options;
  const state = new EngramState(readSettings(options, environment()));
  const client = connection.client(StoryRunService);
  const { configJson, inputsJson, pacedByReading } = await connection.request(
    ({ signal }) =>
      callWithin(state.settings.dialTimeoutMs, signal, (call) =>
        client.getStepBinding({ run: { namespace, name: run }, step, assignment }, call),
      ),
    options.signal,
  );
  state.pacedByReading = pacedByReading;
  const context = { namespace, run, step, config: JSON.parse(configJson), inputs: JSON.parse(inputsJson) };
  const engram = { context, state, handler, onDirective, assignment };
  await connection.runHandlers(
    (stopped) => supervise(connection, engram, stopped),
    FINAL_FLUSH_MS,
    options.signal,
  );
}

/**
 * Runs the handler beside the tasks that keep it connected, which are the group `link`. Those go on after the
 * handler has returned, until its last output is stored. If they end first, the handler is stopped.
 */
async function supervise(
  connection: GatewayClient,
  engram: RunningEngram,
  stopped: AbortSignal,
): Promise<void> {
  const { context, state, handler, assignment } = engram;
  const link = new TaskGroup();
  const work = new TaskGroup(stopped);
  const reading = new TaskGroup(stopped);
  const { signal } = work;
  onAbort(signal, () => {
    // After a clean end, a player may still be playing the last messages.
    if (!state.returned && state.endedAs !== "Succeeded") state.messageSignals.stop();
  });
  onAbort(link.signal, () => {
    // If the run has ended, the packets already received will never be delivered again. The input is then
    // closed and not aborted, so that the handler can still read them all.
    if (state.endedAs === undefined) reading.stop();
    else state.input.close();
    if (state.endedAs === "Succeeded")
      work.spawn((working) => whileReading(state, working).then(() => work.stop()));
    else work.stop();
  });
  link.spawn((linked) =>
    stayConnected(connection, { ...context, assignment }, state, linked).then(() => link.stop()),
  );
  link.spawn((linked) => answerDirectives(engram, linked));
  link.spawn((linked) => warnOfUndone(context.step, state, linked));
  link.spawn(async (linked) => {
    await untilAborted(signal);
    await pauseWhileRunning(FINAL_FLUSH_MS, linked);
    link.stop();
  });
  const control = (command: ControlCommand): void => {
    state.commands.add(command);
    state.changed.notify();
  };

  let failure: { error: unknown } | undefined;
  try {
    if (await state.changed.until(() => state.connected, signal)) {
      const running = handler(inputOf(state, reading.signal), outputOf(state, context, link.signal), {
        ...context,
        signal,
        control,
        interrupt: interruptOf(state, link.signal),
        nextInterrupt: () => state.messageSignals.ofNextInterrupt(state.interrupts.latest),
      });
      await (assignment === undefined ? running : unlessStuck(running, signal));
    }
  } catch (error) {
    if (!isInterruption(error, state, signal)) failure = { error };
  }
  state.markReturned({ byItself: !failure && !signal.aborted, assigned: assignment !== undefined });
  if (failure) {
    state.messageSignals.stop();
    work.stop();
  }
  await link.join().finally(() => work.stop());
  if (failure) throw failure.error;
  const lost = state.resendBuffer.sent - state.resendBuffer.stored;
  if (lost === 0) return;
  if (state.endedAs === undefined)
    throw new WeirError("canceled", `The engram was stopped before its last ${lost} messages were stored.`);
  connection.logger.warn(
    `Run ${JSON.stringify(context.run)} ended (${state.endedAs}) before step "${context.step}" had its last ${lost} packets acknowledged. They may have been discarded.`,
  );
}

/** Waits for a worker's handler, but not for one that ignores its signal, which would keep its step and its slot for ever. */
async function unlessStuck(running: unknown, stopped: AbortSignal): Promise<void> {
  const waiting = new TaskGroup();
  const givenUp = within([stopped, waiting.signal], untilAborted).then(() =>
    pauseWhileRunning(FINAL_FLUSH_MS, waiting.signal),
  );
  await Promise.race([running, givenUp]).finally(() => waiting.stop());
}

/** Without receipts, a run can succeed while its caller still plays the last reply, which must not be cut off. */
async function whileReading(state: EngramState, signal: AbortSignal): Promise<void> {
  for (let reads = 0; state.inputReads > reads && !signal.aborted; ) {
    reads = state.inputReads;
    await pauseWhileRunning(READ_GAP_MS, signal);
  }
}

/** A handler that is stopped in mid-wait throws the abort, or the end of its run or step. None is a failure. */
function isInterruption(error: unknown, { endedAs, output }: EngramState, { aborted }: AbortSignal): boolean {
  if (error instanceof WeirError)
    return error.code === "canceled" && (endedAs !== undefined || output === "finished");
  return aborted && error instanceof Error && error.name === "AbortError";
}

async function answerDirectives({ state, onDirective }: RunningEngram, signal: AbortSignal): Promise<void> {
  for await (const { directive, accepted, reply } of state.directives.read(signal)) {
    const asked = onDirective && !isSignOfLife(directive.type);
    reply(acknowledgement(directive, asked ? (await onDirective(directive)) !== false : undefined));
    state.connected ||= accepted;
    state.changed.notify();
  }
}
