import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, SignalLog } from "@weir/broker";
import type { Subscription } from "@weir/proto/weir/v1/checkpoint";
import type { StreamRun } from "@weir/proto/weir/v1/stream";
import { describeRun, isSettled, joinSteps } from "@weir/turns";
import type { Outbox } from "./outbox.ts";
import { keyOfRun, type RunName, type RunRecords } from "./run-records.ts";
import type { StepRegistry } from "./step-registry.ts";

/** Shorter than one attempt of a call between services. */
const WAIT_MS = 2_000;

/** Answers questions about runs. A run exists from its first message in the log, and has a record from its first commit. */
export class RunReader {
  readonly #log: SignalLog;
  readonly #runs: RunRecords;
  readonly #outbox: Outbox;
  readonly #steps: StepRegistry;

  constructor(broker: Broker, runs: RunRecords, outbox: Outbox, steps: StepRegistry) {
    this.#log = new SignalLog(broker);
    this.#runs = runs;
    this.#outbox = outbox;
    this.#steps = steps;
  }

  async subscriptions(run: RunName): Promise<Subscription[]> {
    return (await this.#runs.get(keyOfRun(run)))?.value.subscriptions ?? [];
  }

  async describe(run: RunName): Promise<StreamRun> {
    const subscriptions = await this.subscriptions(run);
    if (subscriptions.length > 0) return describeRun(subscriptions);
    await this.#checkLogged(run);
    const { steps } = await this.#steps.get(run.stream);
    const names = steps.map(({ name }) => name);
    return describeRun(joinSteps([], names));
  }

  /** The run once it is completed or suspended with the signals stored so far behind it; undefined after a while. */
  async untilSettled(run: RunName, signal: AbortSignal): Promise<StreamRun | undefined> {
    const key = keyOfRun(run);
    const deadline = performance.now() + WAIT_MS;
    const watch = this.#outbox.watch(key);
    let horizon: { outboxCount: bigint; sequence: number } | undefined;
    try {
      do {
        const stored = await this.#runs.get(key);
        if (!stored) await this.#checkLogged(run);
        if (!stored || !isSettled(stored.value.subscriptions, 0)) continue;
        if (this.#outbox.unpublished(stored).length > 0) continue;
        const { subscriptions, outboxCount } = stored.value;
        // Read again after the run has published, because it may have sent itself the signal that resumes it.
        if (horizon?.outboxCount !== outboxCount)
          horizon = { outboxCount, sequence: await this.#log.lastSequence(run.stream, run.runId) };
        if (isSettled(subscriptions, horizon.sequence)) return describeRun(subscriptions);
      } while (performance.now() < deadline && (await watch.next(signal, deadline - performance.now())));
      return undefined;
    } finally {
      watch.close();
    }
  }

  async #checkLogged({ stream, runId }: RunName): Promise<void> {
    if ((await this.#log.lastSequence(stream, runId)) > 0) return;
    throw new ConnectError(
      `stream "${stream}" has no run "${runId}". Start it, or send it a signal.`,
      Code.NotFound,
    );
  }
}
