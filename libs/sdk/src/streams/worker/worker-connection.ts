import { type Assignment, type Report, WorkerService } from "@weir/proto/weir/v1/worker";
import { Notifier, onAbort, TaskGroup, untilAborted } from "@weir/tasks";
import type { Connection } from "../../connection.ts";
import { yieldIfBusy } from "../../event-loop.ts";
import { pauseWhileRunning } from "../../watchdog.ts";
import { policyOf } from "../step-policy.ts";
import { type StreamStep, signalTypesOf } from "../stream-step.ts";
import { ReportSender } from "./report-sender.ts";
import { runAssignment } from "./run-assignment.ts";

/** How long closing waits for turns under way. One that takes longer runs again elsewhere. */
export const DRAIN_MS = 30_000;
/** How long the gateway has to take the last reports and end the call. */
const CLOSE_TIMEOUT_MS = 2_000;

/**
 * One `Work` call of a worker: it registers the steps, runs the assignments that arrive and reports on them.
 * On closing it begins no more turns, and waits for those under way before it ends the call. If the call
 * breaks, its turns can no longer commit and their `abortSignal` aborts. They are assigned again, and `serve`
 * opens a new connection.
 */
export class WorkerConnection {
  readonly #connection: Connection;
  readonly #steps: readonly StreamStep[];
  readonly #concurrency: number;
  readonly #sender: ReportSender;
  readonly #call = new TaskGroup();
  /**
   * A group of its own that `run` does not wait for, so that a turn which hangs cannot keep the worker from
   * reconnecting.
   */
  readonly #turns = new TaskGroup(this.#call.signal);
  readonly #changed = new Notifier();
  #running = 0;

  constructor(connection: Connection, steps: readonly StreamStep[], concurrency: number) {
    this.#connection = connection;
    this.#sender = new ReportSender(() => connection.flush());
    this.#concurrency = concurrency;
    this.#steps = steps;
  }

  /** Returns when the call ends, which it does after draining once `closing` aborts. Throws if it breaks. */
  async run(onWelcome: () => void, closing: AbortSignal): Promise<void> {
    const forget = onAbort(closing, () => this.#turns.stop());
    this.#call.spawn((signal) => this.#receive(onWelcome, signal).then(() => this.#call.stop()));
    this.#call.spawn((signal) => this.#drain(signal));
    await this.#call.join().finally(forget);
  }

  async #receive(onWelcome: () => void, signal: AbortSignal): Promise<void> {
    const steps = this.#steps.map((step) => ({
      stream: step.stream,
      name: step.name,
      signalTypes: signalTypesOf(step),
      ...policyOf(step),
    }));
    this.#sender.push({ case: "hello", value: { steps, concurrency: this.#concurrency } });
    const responses = this.#connection.client(WorkerService).work(this.#sender.read(signal), { signal });
    for await (const { kind } of responses) {
      if (kind.case === "assignment") this.#accept(kind.value);
      if (kind.case === "ping") this.#sender.sendHeartbeat();
      if (kind.case === "welcome") {
        this.#call.spawn((beating) => this.#sender.sendHeartbeats(kind.value.heartbeatMs, beating));
        onWelcome();
      }
    }
  }

  #accept(assignment: Assignment): void {
    const step = this.#steps.find(
      ({ stream, name }) => stream === assignment.stream && name === assignment.step,
    );
    if (!step) throw new Error(`the gateway assigned step "${assignment.step}", which this worker lacks`);
    const send = (value: Report): void => this.#sender.push({ case: "report", value });
    this.#running++;
    this.#turns.spawn(async (stop) => {
      try {
        // A suspect assignment is one during which workers were lost before. The gateway blames it if this
        // worker is lost within the next second, so it starts at once and does not wait behind other turns.
        if (!assignment.suspect) await yieldIfBusy();
        await runAssignment(
          step,
          assignment,
          send,
          { stop, lost: this.#call.signal },
          this.#connection.logger,
        );
        this.#sender.flushIfOverdue();
      } finally {
        this.#running--;
        this.#changed.notify();
      }
    });
  }

  async #drain(signal: AbortSignal): Promise<void> {
    await untilAborted(this.#turns.signal);
    this.#sender.push({ case: "drain", value: {} });
    await this.#changed.until(() => this.#running === 0, signal, DRAIN_MS);
    this.#sender.close();
    await pauseWhileRunning(CLOSE_TIMEOUT_MS, signal);
    this.#call.stop();
  }
}
