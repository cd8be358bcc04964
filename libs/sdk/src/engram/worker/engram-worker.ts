import { randomUUID } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { MAX_WORKER_STEPS } from "@weir/packet";
import {
  EngramWorkerService,
  type ServeEngramsRequestSchema,
  type StepAssignment,
} from "@weir/proto/weir/v1/engram_worker";
import { Notifier, pause, TaskGroup, untilAborted, within } from "@weir/tasks";
import type { Connection } from "../../connection.ts";
import { stayRegistered } from "../../workers/stay-registered.ts";
import { type StepAttempt, serveStep } from "./serve-step.ts";

const REPORT_EVERY_MS = 1_000;
/** Changes that come together share one report, since each lists all of the worker's steps. */
const REPORT_GAP_MS = 20;

export interface EngramWorkerOptions {
  namespace: string;
  concurrency: number;
  drainMs: number;
}

/**
 * Serves the steps that the hub assigns to this process. It holds their assignments, and lists them in every report, which
 * is what keeps them its own. The steps go on while it reconnects. If the process dies or freezes the reports stop, and the
 * hub gives the steps to other workers.
 */
export class EngramWorker {
  readonly #connection: Connection;
  readonly #engrams: ReadonlyMap<string, StepAttempt>;
  readonly #options: EngramWorkerOptions;
  readonly #id = randomUUID();
  readonly #changed = new Notifier();
  readonly #steps = new TaskGroup();
  readonly #held = new Set<string>();
  readonly #released: string[] = [];
  #draining = false;
  #hasNews = false;

  constructor(
    connection: Connection,
    engrams: ReadonlyMap<string, StepAttempt>,
    options: EngramWorkerOptions,
  ) {
    this.#connection = connection;
    this.#engrams = engrams;
    this.#options = options;
  }

  /**
   * Serves until `stopped` aborts, or until `closing` has and the steps are through. Throws only if the gateway never
   * registers the worker.
   */
  async run(onServing: () => void, closing: AbortSignal, stopped: AbortSignal): Promise<void> {
    const calls = new TaskGroup();
    calls.spawn((open) =>
      stayRegistered(
        this.#connection,
        "engrams",
        (onWelcome) => this.#call(onWelcome, open),
        onServing,
        open,
      ),
    );
    await within([closing, stopped, calls.signal], untilAborted);
    this.#draining = true;
    this.#onChange();
    await this.#changed.until(() => this.#held.size === 0, stopped, this.#options.drainMs);
    this.#steps.stop();
    await this.#steps.join();
    calls.stop();
    await calls.join();
  }

  /** One call to the gateway, whose first response is empty. */
  async #call(onWelcome: () => void, signal: AbortSignal): Promise<void> {
    const client = this.#connection.client(EngramWorkerService);
    const call = new TaskGroup(signal);
    try {
      for await (const { assignment } of client.serveEngrams(this.#reports(call.signal), {
        signal: call.signal,
      })) {
        if (assignment) this.#take(assignment);
        else onWelcome();
      }
    } finally {
      call.stop();
    }
  }

  async *#reports(signal: AbortSignal): AsyncGenerator<MessageInitShape<typeof ServeEngramsRequestSchema>> {
    while (!signal.aborted) {
      this.#hasNews = false;
      yield {
        workerId: this.#id,
        namespace: this.#options.namespace,
        engrams: [...this.#engrams.keys()],
        concurrency: this.#concurrency,
        held: [...this.#held],
        released: this.#released.splice(0, MAX_WORKER_STEPS),
      };
      await pause(REPORT_GAP_MS, signal);
      await this.#changed.until(() => this.#hasNews, signal, REPORT_EVERY_MS);
    }
  }

  get #concurrency(): number {
    return this.#draining ? 0 : this.#options.concurrency;
  }

  /** Several hubs may assign the same free place at once, so the worker has the last word. */
  #take(assignment: StepAssignment): void {
    const { id } = assignment;
    const attempt = this.#engrams.get(assignment.engram);
    if (attempt && this.#held.size < this.#concurrency) {
      this.#held.add(id);
      this.#steps.spawn(async (signal) => {
        await serveStep(this.#connection, attempt, assignment, signal);
        this.#held.delete(id);
        this.#released.push(id);
        this.#onChange();
      });
    } else this.#released.push(id);
    this.#onChange();
  }

  #onChange(): void {
    this.#hasNews = true;
    this.#changed.notify();
  }
}
