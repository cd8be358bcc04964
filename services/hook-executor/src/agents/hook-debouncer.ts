import type { Hook } from "@weir/hooks";
import { recordHookSpan } from "@weir/hooks/engine";
import type { WaitingEvent } from "@weir/proto/weir/v1/agent_record";
import { LeaseState } from "@weir/proto/weir/v1/hook";
import { onAbort } from "@weir/tasks";
import { invocationOf } from "../delivery/hook-invocation.ts";
import { executionOf, finishRecord, newRecord, skippedExecution } from "../delivery/next-step.ts";
import type { ExecutorContext } from "../executor-context.ts";
import type { StopSignals } from "../graceful-stop.ts";
import { afterSend, closeWindow, timeLeft, windowOf } from "./debounce-windows.ts";
import {
  type AgentDelivery,
  deliverAgentEvent,
  fatalFailureIn,
  lifecycleEventOf,
  readAgentEvent,
} from "./deliver-agent-event.ts";
import type { LiveAgent } from "./live-agent.ts";
import { summaryOf } from "./record-transitions.ts";

/**
 * How long stop hooks wait for the last debounced calls. It is enough for a healthy receiver to answer, and takes
 * little of the agent's grace period.
 */
const FLUSH_MS = 1_000;

export const TOO_LATE = "the agent's stop hooks had begun";

/**
 * Sends one agent's debounced hooks. Each hook with an open window has one sender task, which waits for the window
 * to end and then delivers its latest event. So a hook's calls stay in order, and delay neither other hooks nor the
 * agent's event queue, except that stop hooks wait for `flush`. The windows are in the agent's stored record, so
 * after a crash the shard's next owner goes on with them.
 */
export class HookDebouncer {
  readonly #executor: ExecutorContext;
  readonly #agent: LiveAgent;
  readonly #stopping: StopSignals;
  readonly #spawn: (task: () => Promise<void>) => void;
  /** The running senders, by hook name. Aborting one gives up its deliveries. */
  readonly #senders = new Map<string, AbortController>();
  #flushing = false;

  constructor(
    executor: ExecutorContext,
    agent: LiveAgent,
    stopSignals: StopSignals,
    spawn: (task: () => Promise<void>) => void,
  ) {
    this.#executor = executor;
    this.#agent = agent;
    this.#stopping = stopSignals;
    this.#spawn = spawn;
  }

  /** Starts a sender for each open window that has none. */
  startSenders(): void {
    for (const { hook: name } of this.#agent.record.debounced) {
      if (this.#senders.has(name)) continue;
      const hook = this.#agent.setup.hooks.find((each) => each.name === name);
      const giveUp = new AbortController();
      this.#senders.set(name, giveUp);
      this.#spawn(() => (hook ? this.#run(hook, giveUp.signal) : this.#forget(name)));
    }
  }

  /** Sends what is pending now, and gives up what has not ended in time. Then nothing debounced is under way. */
  async flush(): Promise<void> {
    const { changed } = this.#agent;
    const { draining } = this.#stopping;
    const idle = (): boolean => this.#senders.size === 0;
    this.#flushing = true;
    changed.notify();
    if (!(await changed.until(idle, draining, FLUSH_MS)) && !draining.aborted) {
      for (const sender of this.#senders.values()) sender.abort();
      await changed.until(idle, draining);
    }
    this.#flushing = false;
  }

  async #run(hook: Hook, givenUp: AbortSignal): Promise<void> {
    const agent = this.#agent;
    const { draining } = this.#stopping;
    const early = (): boolean =>
      this.#flushing ||
      (summaryOf(agent.record).lease !== LeaseState.HELD && agent.record.queue.length === 0);
    for (
      let window = windowOf(agent.record, hook);
      window && !draining.aborted;
      window = windowOf(agent.record, hook)
    ) {
      if (window.sending) {
        await this.#send(hook, window.sending, givenUp);
      } else {
        await agent.changed.until(early, draining, Math.max(timeLeft(window, hook, Date.now()), 0));
        if (!draining.aborted) await agent.change((record) => ({ record: closeWindow(record, hook) }));
      }
    }
    this.#senders.delete(hook.name);
    agent.changed.notify();
  }

  async #send(hook: Hook, entry: WaitingEvent, givenUp: AbortSignal): Promise<void> {
    const agent = this.#agent;
    const reported = await readAgentEvent(this.#executor, agent, entry);
    if (!reported) return agent.change((record) => ({ record: afterSend(record, hook) }));
    const event = lifecycleEventOf(agent, `${entry.name}/${hook.name}`, reported);
    // The condition is left out, because it was checked when the event entered the window.
    const delivery = { event, entry, hooks: [{ ...hook, condition: undefined }] };
    const draining = either(this.#stopping.draining, givenUp);
    const cutOff = either(this.#stopping.cutOff, givenUp);
    const history = await deliverAgentEvent(this.#executor, agent, delivery, {
      draining: draining.signal,
      cutOff: cutOff.signal,
    }).finally(() => {
      draining.abort();
      cutOff.abort();
    });
    if (!history && !givenUp.aborted) return;
    if (!history) await this.#recordGivenUp(hook, delivery);
    const failure = history && fatalFailureIn(history, [hook]);
    await agent.change((record) => ({
      record: { ...afterSend(record, hook), failure: record.failure ?? failure },
    }));
  }

  async #recordGivenUp(hook: Hook, { event }: AgentDelivery): Promise<void> {
    const { history } = this.#executor;
    const earlier = await history.get(event);
    const record = earlier?.value ?? {
      ...newRecord(event, 0),
      executions: [skippedExecution(hook, TOO_LATE)],
    };
    const attempt = { number: executionOf(record, hook)?.tries.length || 1, firstStartedAt: Date.now() };
    recordHookSpan(hook, invocationOf(event, hook.name, this.#agent.setup), attempt, {
      kind: "permanent",
      cause: TOO_LATE,
    });
    await history.save(event, finishRecord(record, TOO_LATE), earlier?.revision ?? 0);
  }

  /** Drops the window of a hook that no longer exists: a lost agent may register again with other hooks. */
  async #forget(name: string): Promise<void> {
    await this.#agent.change((record) => ({
      record: { ...record, debounced: record.debounced.filter(({ hook }) => hook !== name) },
    }));
    this.#senders.delete(name);
    this.#agent.changed.notify();
  }
}

/** Aborts with either signal. Abort it after use, to free its listeners. */
function either(first: AbortSignal, second: AbortSignal): AbortController {
  const controller = new AbortController();
  for (const signal of [first, second])
    onAbort(
      controller.signal,
      onAbort(signal, () => controller.abort()),
    );
  return controller;
}
