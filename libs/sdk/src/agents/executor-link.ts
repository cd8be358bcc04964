import type { Client } from "@connectrpc/connect";
import { AgentService } from "@weir/proto/weir/v1/agent";
import {
  type AwaitedHooks,
  describeFailure,
  type Execution,
  type Executor,
  type Identity,
  type Part,
  type TimedEvent,
} from "@weir/supervisor/lifecycle";
import { backoffDelay, Notifier, pause, TaskGroup } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import { callWithin } from "../watchdog.ts";
import { isPermanent, toWeirError, type WeirError } from "../weir-error.ts";
import { AgentEventBuffer, readExecution } from "./agent-event-buffer.ts";

/** Longer than the two seconds for which the executor keeps an `AwaitHooks` call waiting. */
const CALL_TIMEOUT_MS = 5_000;

export interface ExecutorLinkOptions {
  identity: Identity;
  hooksJson: string;
  /** The environment variables that the executor's hooks read, and no others. */
  env: Record<string, string>;
  leaseMs: number;
  notice(line: string): void;
}

/**
 * Holds an agent's lease with the hook executor, and delivers its events in order through any outage. If this
 * process dies, the lease runs out and the executor fires the stop hooks. Its states are:
 * - connected: it renews the lease three times in each period, and sends events in batches.
 * - unregistered: the executor has no live registration of the agent, so the link registers before it sends
 *   more.
 * - unreachable: the last call failed. Events are buffered, and the agent does not wait for blocking hooks.
 */
export class ExecutorLink implements Executor {
  readonly responses = new Map<string, string>();
  readonly #options: ExecutorLinkOptions;
  readonly #url: string;
  readonly #client: Client<typeof AgentService>;
  readonly #buffer = new AgentEventBuffer();
  readonly #changed = new Notifier();
  readonly #work = new TaskGroup();
  #onFailure: ((message: string) => void) | undefined;
  #registered = false;
  #reachable = true;
  #stopping = false;

  private constructor(connection: Connection, options: ExecutorLinkOptions) {
    this.#options = options;
    this.#url = connection.url;
    this.#client = connection.client(AgentService);
  }

  /** Throws if the server refuses the agent. One that is out of reach is tried again until `end`. */
  static async open(connection: Connection, options: ExecutorLinkOptions): Promise<ExecutorLink> {
    const link = new ExecutorLink(connection, options);
    try {
      await link.#register(link.#work.signal);
    } catch (thrown) {
      const error = toWeirError(thrown, connection.url);
      if (isPermanent(error)) throw error;
      link.#onCallFailed(error);
    }
    link.#work.spawn((signal) => connection.run((running) => link.#renewAndDeliver(running), signal));
    return link;
  }

  get #state(): "connected" | "unregistered" | "unreachable" {
    if (!this.#reachable) return "unreachable";
    return this.#registered ? "connected" : "unregistered";
  }

  report(event: TimedEvent, part: Part): number {
    this.#stopping ||= event.name === "pre-stop" || event.name === "session-end";
    const number = this.#buffer.addEvent(event, part);
    this.#changed.notify();
    return number;
  }

  record(execution: Execution): void {
    if (execution.response !== undefined) this.responses.set(execution.hook, execution.response);
    this.#buffer.addResult(execution);
    this.#changed.notify();
  }

  onFailure(listener: (message: string) => void): void {
    this.#onFailure = listener;
  }

  withholdRunning(): void {
    this.#buffer.starting = true;
  }

  async announceRunning(signal: AbortSignal): Promise<void> {
    const number = this.#buffer.addRunning();
    this.#changed.notify();
    await this.#changed.until(() => this.#buffer.stored >= number || !this.#reachable, signal);
  }

  async awaitHooks(
    { number: eventNumber, hooks, overtake }: AwaitedHooks,
    signal: AbortSignal,
  ): Promise<Execution[] | undefined> {
    const request = { agentId: this.#options.identity.id, eventNumber, hooks: [...hooks], overtake };
    const ready = (): boolean => this.#state === "connected" && this.#buffer.stored >= eventNumber;
    const unreachable = (): boolean => this.#state === "unreachable";
    while ((await this.#changed.until(() => ready() || unreachable(), signal)) && !unreachable()) {
      try {
        const answer = await callWithin(CALL_TIMEOUT_MS, signal, (call) =>
          this.#client.awaitHooks(request, call),
        );
        for (const [hook, text] of Object.entries(answer.responses)) this.responses.set(hook, text);
        if (answer.done) return answer.executions.flatMap(readExecution);
      } catch (thrown) {
        if (!signal.aborted) this.#onCallFailed(toWeirError(thrown, this.#url));
      }
    }
    return undefined;
  }

  async end(timeoutMs: number, signal: AbortSignal): Promise<string[]> {
    await this.#changed.until(() => this.#buffer.empty, signal, timeoutMs);
    this.#work.stop();
    await this.#work.join();
    // `EndAgent` is called only if every event is stored. Otherwise the stop events may be among those
    // missing, so the lease is left to run out, which makes the executor fire the stop hooks by itself.
    if (this.#buffer.empty) {
      const agentId = this.#options.identity.id;
      await callWithin(CALL_TIMEOUT_MS, undefined, (call) => this.#client.endAgent({ agentId }, call)).catch(
        () => this.#options.notice("The agent's events are all stored, but its lease is left to run out."),
      );
    }
    return this.#buffer.undelivered();
  }

  async #renewAndDeliver(signal: AbortSignal): Promise<void> {
    const agentId = this.#options.identity.id;
    const interval = this.#options.leaseMs / 3;
    let renewAt = performance.now() + interval;
    for (let failures = 0; !signal.aborted; ) {
      try {
        if (!this.#registered) await this.#register(signal);
        else if (performance.now() >= renewAt || (this.#buffer.empty && !this.#reachable)) {
          const { failure } = await callWithin(CALL_TIMEOUT_MS, signal, (call) =>
            this.#client.renewLease({ agentId }, call),
          );
          renewAt = performance.now() + interval;
          if (failure) this.#onFailure?.(describeFailure(failure.hook, failure.event, failure.cause));
        } else {
          const events = this.#buffer.batch();
          if (events.length > 0) {
            const { lastNumber } = await callWithin(CALL_TIMEOUT_MS, signal, (call) =>
              this.#client.reportEvents({ agentId, events }, call),
            );
            this.#buffer.acknowledge(lastNumber);
          }
        }
        if (!this.#reachable) this.#options.notice("The executor is in reach again.");
        this.#reachable = true;
        failures = 0;
        this.#changed.notify();
        const busy = (): boolean => !this.#buffer.empty || this.#state !== "connected";
        await this.#changed.until(busy, signal, Math.max(renewAt - performance.now(), 1));
      } catch (thrown) {
        if (signal.aborted) break;
        this.#onCallFailed(toWeirError(thrown, this.#url));
        await pause(backoffDelay(failures++, { baseMs: 50, maxMs: Math.min(interval, 1_000) }), signal);
      }
    }
    this.#reachable = false;
    this.#changed.notify();
  }

  async #register(signal: AbortSignal): Promise<void> {
    const { identity, hooksJson, env, leaseMs, notice } = this.#options;
    const { id: agentId, name, metadata } = identity;
    const responses = Object.fromEntries(this.responses);
    const request = {
      agentId,
      name,
      metadata,
      hooksJson,
      env,
      responses,
      leaseMs: Math.round(leaseMs),
      stopping: this.#stopping,
    };
    const { lastNumber, wasLost } = await callWithin(CALL_TIMEOUT_MS, signal, (call) =>
      this.#client.registerAgent(request, call),
    );
    if (wasLost) notice("The executor had given this agent up as lost, and has run its stop hooks.");
    this.#buffer.acknowledge(lastNumber);
    this.#registered = true;
  }

  #onCallFailed(error: WeirError): void {
    if (error.code === "failed_precondition" && this.#registered) this.#registered = false;
    else {
      if (this.#reachable)
        this.#options.notice(
          `${error.message.replace(/(?<![.?])$/, ".")} The agent goes on, and its events are delivered later.`,
        );
      this.#reachable = false;
    }
    this.#changed.notify();
  }
}
