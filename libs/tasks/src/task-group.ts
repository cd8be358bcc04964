import { onAbort, untilAborted } from "./pause.ts";

/** Long-lived work. It returns soon after its signal aborts. */
export type Task = (signal: AbortSignal) => Promise<unknown>;

/** Shared, because making an exception for each stop costs more than most tasks do. */
const STOPPED = new DOMException("This operation was aborted", "AbortError");

/** Tasks that start at different times and end together. The first failure stops them all. */
export class TaskGroup {
  readonly #controller = new AbortController();
  readonly #running = new Set<Promise<void>>();
  #failure: { error: unknown } | undefined;

  /** Aborts when the parent does, on `stop`, or when a task fails. */
  readonly signal: AbortSignal = this.#controller.signal;

  constructor(parent?: AbortSignal) {
    // Not AbortSignal.any: on Node 20 it leaves a record on the parent for every child.
    if (parent)
      onAbort(
        this.signal,
        onAbort(parent, () => this.stop()),
      );
  }

  spawn(task: Task): void {
    const running = this.#guard(task).finally(() => this.#running.delete(running));
    this.#running.add(running);
  }

  stop(): void {
    this.#controller.abort(STOPPED);
  }

  /** Stops the group and makes `join` throw. Once it is stopping, errors are its echo and are not kept. */
  fail(error: unknown): void {
    if (!this.signal.aborted) this.#failure = { error };
    this.stop();
  }

  /** Waits until the group is stopped and every task has ended. Throws the failure that stopped it. */
  async join(): Promise<void> {
    await untilAborted(this.signal);
    while (this.#running.size > 0) await Promise.all(this.#running);
    if (this.#failure) throw this.#failure.error;
  }

  async #guard(task: Task): Promise<void> {
    try {
      await task(this.signal);
    } catch (error) {
      this.fail(error);
    }
  }
}

/** Runs `task` with a signal that aborts when any of `signals` does. An error after that is not kept. */
export async function within(signals: readonly AbortSignal[], task: Task): Promise<void> {
  const group = new TaskGroup();
  for (const signal of signals)
    onAbort(
      group.signal,
      onAbort(signal, () => group.stop()),
    );
  group.spawn((signal) => task(signal).then(() => group.stop()));
  await group.join();
}

/** Runs `tasks` side by side until one of them ends, then stops the others and waits for them. */
export function together(signal: AbortSignal, tasks: readonly Task[]): Promise<void> {
  const group = new TaskGroup(signal);
  for (const task of tasks) {
    group.spawn(async (taskSignal) => {
      await task(taskSignal);
      group.stop();
    });
  }
  return group.join();
}
