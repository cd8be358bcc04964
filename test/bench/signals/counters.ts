import { Notifier } from "@weir/tasks";
import type { TestProcess } from "../../launcher/process.ts";
import type { Item } from "./order.ts";

/** Only bounds a failure. */
const STALLED_MS = 30_000;

/** A system that keeps a counter for each run. */
export interface Counters {
  /** Resolves once the system has acknowledged the signal, which is then on disk. */
  send(run: string, item: Item): Promise<unknown>;
  tally: Tally;
}

/** Compares what was sent to each run with the counter that the system has committed for it. */
export class Tally {
  readonly #runs = new Map<string, { sent: number; committed: number }>();
  readonly #changed = new Notifier();
  readonly #failed = new AbortController();
  #behind = 0;

  sent(run: string): void {
    const counts = this.#runs.get(run) ?? { sent: 0, committed: 0 };
    this.#runs.set(run, counts);
    counts.sent++;
    this.#behind++;
  }

  committed(run: string, count: number): void {
    const counts = this.#runs.get(run) ?? { sent: 0, committed: 0 };
    if (count > counts.sent) this.fail(new Error(`run ${run} counted ${count} of ${counts.sent} signals`));
    if (count <= counts.committed) return;
    this.#behind -= count - counts.committed;
    counts.committed = count;
    this.#changed.notify();
  }

  fail(error: unknown): void {
    this.#failed.abort(error);
  }

  failWhenEnded(worker: TestProcess): void {
    worker.ended.then(
      ({ stderr }) => this.fail(new Error(`the worker ended: ${stderr}`)),
      (error: unknown) => this.fail(error),
    );
  }

  /** Waits until at most `count` signals are sent and not committed. */
  async untilBehind(count: number): Promise<void> {
    const { signal } = this.#failed;
    const reached = await this.#changed.until(() => this.#behind <= count, signal, STALLED_MS);
    signal.throwIfAborted();
    if (!reached) throw new Error(`${this.#behind} signals were never committed`);
  }
}
