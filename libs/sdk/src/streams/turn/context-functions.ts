// The members of `ctx` as free functions, for code deep in a call stack.
import { AsyncLocalStorage } from "node:async_hooks";
import type { Message } from "../../engram/messages/message.ts";
import { WeirError } from "../../weir-error.ts";
import type { Signal } from "../signal.ts";
import type {
  SendOptions,
  StepCancelOptions,
  StepContext,
  StepEmitOptions,
  SuspendOptions,
} from "../stream-step.ts";
import type { TurnGuard } from "./turn-guard.ts";

const turns = new AsyncLocalStorage<{ context: StepContext; guard: TurnGuard }>();

/** Calls `run` so that the free functions act on `context`. */
export function withContext(context: StepContext, guard: TurnGuard, run: () => unknown): unknown {
  return turns.run({ context, guard }, run);
}

function current(name: string): StepContext {
  const turn = turns.getStore();
  turn?.guard.check();
  if (turn) return turn.context;
  throw new WeirError(
    "failed_precondition",
    `${name}() was called outside a turn. Call it while a stream step's \`run\` is running.`,
  );
}

/** The signal of this turn; undefined on the first start. */
export function getCurrentSignal<S extends Signal = Signal>(): Promise<S | undefined>;
export function getCurrentSignal(): Promise<Signal | undefined> {
  return Promise.resolve(current("getCurrentSignal").signal);
}

/** A copy of what was last saved. */
export function getCheckpoint<Checkpoint = unknown>(): Promise<Checkpoint | undefined> {
  return current("getCheckpoint").getCheckpoint<Checkpoint>();
}

/** Keeps JSON data for later turns. */
export function saveCheckpoint(data: unknown): Promise<void> {
  return current("saveCheckpoint").saveCheckpoint(data);
}

/** Sets this step's entry in the run's `stepResults`. */
export function setResult(value: unknown): Promise<void> {
  return current("setResult").setResult(value);
}

/** Ends the step: it never runs again in this run. */
export function terminate(): Promise<void> {
  return current("terminate").terminate();
}

/** Parks the step until one of `resumeSignals` arrives. */
export function suspend(reason: string, options?: SuspendOptions): Promise<void> {
  return current("suspend").suspend(reason, options);
}

/** Sends a signal exactly once, after the commit. Returns its id. Outside a turn, use `weir.emit`. */
export function emit(
  stream: string,
  type: string,
  payload?: unknown,
  options?: StepEmitOptions,
): Promise<string> {
  return current("emit").emit(stream, type, payload, options);
}

/** Withdraws a delayed signal. */
export function cancelSignal(id: string, options?: StepCancelOptions): Promise<void> {
  return current("cancelSignal").cancelSignal(id, options);
}

/** Sends a packet, after the commit, to a step of the Story run that is named like this run. */
export function send(step: string, message: Message, options?: SendOptions): Promise<void> {
  return current("send").send(step, message, options);
}
