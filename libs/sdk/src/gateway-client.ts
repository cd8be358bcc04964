import type { DescService } from "@bufbuild/protobuf";
import { type Client, createClient, type Transport } from "@connectrpc/connect";
import { backoffDelay, onAbort, pause, TaskGroup } from "@weir/tasks";
import { guarded, type Logger } from "./logger.ts";
import { yieldIfBusy } from "./platform.ts";
import { isPermanent, toWeirError, WeirError } from "./weir-error.ts";

/**
 * How long `request` retries, which is long enough for a gateway to restart. A server that was never reached
 * is reported at once.
 */
const RETRY_WINDOW_MS = 30_000;
/**
 * The most that one try counts towards the retry window. The gateway gives a call up after 15 s, so a longer
 * try means that a process was frozen, and that time should not use up the retries.
 */
const LONGEST_TRY_MS = 20_000;

/**
 * Calls to the gateway over some transport, in Node or in a browser. It holds the long-lived work that shares the
 * transport, such as engrams and workers, which `close` stops and waits for.
 */
export abstract class GatewayClient {
  readonly url: string;
  readonly logger: Logger;
  protected abstract readonly transport: Transport;
  /** Whether the gateway has ever answered a call. */
  protected reached = false;
  readonly #work = new TaskGroup();
  readonly #handlers = new Set<{ stop(): void; ended: Promise<unknown>; graceMs: number }>();

  constructor(url: string, logger: Logger = console) {
    this.url = url;
    this.logger = guarded(logger);
  }

  client<S extends DescService>(service: S): Client<S> {
    return createClient(service, this.transport);
  }

  /** Runs `work` with a signal that aborts with `signal` or on `close`, which waits for it. */
  run<T>(work: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (this.#work.signal.aborted)
      return Promise.reject(new WeirError("canceled", "This Weir client is closed."));
    return new Promise((resolve, reject) => {
      this.#work.spawn(async (closing) => {
        const scope = new TaskGroup(closing);
        const forget = signal && onAbort(signal, () => scope.stop());
        await work(scope.signal).then(resolve, reject);
        forget?.();
        scope.stop();
      });
    });
  }

  /**
   * As `run`, for work that calls a user's handlers. `close` stops it first, and takes their calls for up to `graceMs`
   * more, so that a handler that is finishing does not fail.
   */
  runHandlers<T>(
    work: (signal: AbortSignal) => Promise<T>,
    graceMs: number,
    signal?: AbortSignal,
  ): Promise<T> {
    return this.run(async (closed) => {
      const scope = new TaskGroup(closed);
      const ended = work(scope.signal);
      const handlers = { stop: () => scope.stop(), ended: ended.catch(() => undefined), graceMs };
      this.#handlers.add(handlers);
      return ended.finally(() => this.#handlers.delete(handlers));
    }, signal);
  }

  /** Makes a call that is safe to repeat, and repeats it while the gateway is away. Throws `WeirError`. */
  request<T>(attempt: (options: { signal: AbortSignal }) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.run(async (running) => {
      let waitedMs = 0;
      let countedTo = performance.now();
      for (let tries = 0; ; tries++) {
        try {
          const answer = await attempt({ signal: running });
          // One socket read can answer many calls. If each caller then computes, the event loop would not run
          // until all had finished.
          await yieldIfBusy();
          return answer;
        } catch (thrown) {
          const error = toWeirError(thrown, this.url);
          const givesUp = isPermanent(error) || error.code === "resource_exhausted" || !this.reached;
          waitedMs += Math.min(performance.now() - countedTo, LONGEST_TRY_MS);
          countedTo = performance.now();
          if (givesUp || running.aborted || waitedMs > RETRY_WINDOW_MS) throw error;
        }
        await pause(backoffDelay(tries, { baseMs: 50, maxMs: 1_000 }), running);
      }
    }, signal);
  }

  async close(): Promise<void> {
    const waits = [...this.#handlers].map(({ stop, ended, graceMs }) => {
      stop();
      return Promise.race([ended, pause(graceMs, this.#work.signal)]);
    });
    if (waits.length > 0) await Promise.all(waits);
    this.#work.stop();
    await this.#work.join();
  }
}
