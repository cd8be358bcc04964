import type { DescService } from "@bufbuild/protobuf";
import { type Client, createClient, type Transport } from "@connectrpc/connect";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { backoffDelay, onAbort, pause, TaskGroup } from "@weir/tasks";
import type { ServerAddress } from "./find-server.ts";
import { ServerClock } from "./server-clock.ts";
import { isPermanent, toWeirError, WeirError } from "./weir-error.ts";

/** Long enough for a gateway to restart. A server that was never reached is reported at once. */
const PATIENCE_MS = 30_000;

/** One HTTP/2 connection to the gateway, opened on first use, and the long-lived work that shares it. */
export class Connection {
  readonly url: string;
  readonly clock: ServerClock = new ServerClock();
  readonly #sessions: Http2SessionManager;
  readonly #transport: Transport;
  readonly #work = new TaskGroup();
  #reached = false;

  constructor({ url, token, ca }: ServerAddress) {
    this.url = url;
    // A frozen gateway keeps its connections open, and only a missed ping moves its clients to another.
    const keepAlive = { pingIntervalMs: 2_000, pingTimeoutMs: 5_000 };
    this.#sessions = new Http2SessionManager(url, keepAlive, { maxSessionMemory: 256, ca });
    this.#transport = createGrpcTransport({
      baseUrl: url,
      sessionManager: this.#sessions,
      interceptors: [
        (next) => async (request) => {
          request.header.set("authorization", `Bearer ${token}`);
          const response = await next(request);
          this.#reached = true;
          this.clock.observe(response.header);
          return response;
        },
      ],
    });
  }

  client<S extends DescService>(service: S): Client<S> {
    return createClient(service, this.#transport);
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

  /** Makes a call that is safe to repeat, and repeats it while the gateway is away. Throws `WeirError`. */
  request<T>(attempt: (options: { signal: AbortSignal }) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.run(async (running) => {
      const deadline = performance.now() + PATIENCE_MS;
      for (let tries = 0; ; tries++) {
        try {
          return await attempt({ signal: running });
        } catch (thrown) {
          const error = toWeirError(thrown, this.url);
          const hopeless = isPermanent(error) || error.code === "resource_exhausted" || !this.#reached;
          if (hopeless || running.aborted || performance.now() > deadline) throw error;
        }
        await pause(backoffDelay(tries, { baseMs: 50, maxMs: 1_000 }), running);
      }
    }, signal);
  }

  async close(): Promise<void> {
    this.#work.stop();
    await this.#work.join();
    this.#sessions.abort();
  }
}
