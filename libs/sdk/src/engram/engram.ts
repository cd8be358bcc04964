import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { backoffDelay, onAbort, pause, TaskGroup, untilAborted } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import { isPermanent, toWeirError, WeirError } from "../weir-error.ts";
import { encodeMessage } from "./encode.ts";
import { EngramState } from "./engram-state.ts";
import type { EngramContext, EngramHandler, EngramOptions, EngramOutput } from "./message.ts";
import { Session, type StepAddress } from "./session.ts";

const BUFFER_SIZE = 16;
const RECONNECT = { baseMs: 500, maxMs: 30_000, maxRetries: 10 };
/** How long the output of an engram that was stopped, or that threw, has to be stored. */
const LAST_WORDS_MS = 5_000;

/** Connects `handler` to a step, and resolves when it has returned and all it sent is stored. */
export async function runEngram(
  connection: Connection,
  options: EngramOptions,
  handler: EngramHandler,
): Promise<void> {
  const { run, step, namespace = "default" } = options;
  const { configJson, inputsJson } = await connection.request(
    (call) =>
      connection.client(StoryRunService).getStepBinding({ run: { namespace, name: run }, step }, call),
    options.signal,
  );
  const context = { namespace, run, step, config: JSON.parse(configJson), inputs: JSON.parse(inputsJson) };
  await connection.run((stopped) => supervise(connection, context, handler, stopped), options.signal);
}

/** The link outlives the handler, to carry its last output. If the link fails first, the handler is stopped. */
async function supervise(
  connection: Connection,
  context: Omit<EngramContext, "signal">,
  handler: EngramHandler,
  stopped: AbortSignal,
): Promise<void> {
  const state = new EngramState(BUFFER_SIZE);
  const link = new TaskGroup();
  const work = new TaskGroup(stopped);
  const { signal } = work;
  onAbort(link.signal, () => work.stop());
  link.spawn((linked) => stayConnected(connection, context, state, linked).then(() => link.stop()));
  link.spawn(async (linked) => {
    await untilAborted(signal);
    await pause(LAST_WORDS_MS, linked);
    link.stop();
  });

  let failure: { error: unknown } | undefined;
  try {
    const connected = await state.changed.until(() => state.connected, signal);
    if (connected)
      await handler(inputOf(state, signal), outputOf(state, link.signal), { ...context, signal });
  } catch (error) {
    // A handler that is stopped in mid-wait throws the abort, which is no failure.
    if (!(signal.aborted && error instanceof Error && error.name === "AbortError")) failure = { error };
    work.stop();
  }
  state.input.close();
  state.changed.notify();
  await link.join();
  if (failure) throw failure.error;
  const lost = state.outbox.sent - state.outbox.stored;
  if (lost > 0)
    throw new WeirError("canceled", `The engram was stopped before its last ${lost} messages were stored.`);
}

async function stayConnected(
  connection: Connection,
  address: StepAddress,
  state: EngramState,
  signal: AbortSignal,
): Promise<void> {
  for (let failures = 0; !signal.aborted; failures++) {
    const session = new Session(connection, address, state);
    try {
      return await session.run(signal);
    } catch (thrown) {
      const error = toWeirError(thrown, connection.url);
      if (session.accepted) failures = 0;
      if (isPermanent(error) || failures >= RECONNECT.maxRetries) throw error;
    }
    await pause(backoffDelay(failures, RECONNECT), signal);
  }
}

/** Each loop over it goes on where the last one left off. */
function inputOf({ input }: EngramState, signal: AbortSignal): Parameters<EngramHandler>[0] {
  return { [Symbol.asyncIterator]: () => input.read(signal) };
}

function outputOf({ outbox, changed, input }: EngramState, linked: AbortSignal): EngramOutput {
  const waitFor = async (condition: () => boolean): Promise<void> => {
    if (!(await changed.until(condition, linked)))
      throw new WeirError("canceled", "The engram is no longer connected.");
  };
  return {
    async send(message): Promise<void> {
      if (input.closed)
        throw new WeirError("failed_precondition", "The engram has returned, so its output is closed.");
      // Queued before the wait, so that the order is that of the calls, and `done` counts this message.
      outbox.add(encodeMessage(message));
      await waitFor(() => outbox.unwritten <= BUFFER_SIZE);
    },
    flush(): Promise<void> {
      const { sent } = outbox;
      return waitFor(() => outbox.stored >= sent);
    },
  };
}
