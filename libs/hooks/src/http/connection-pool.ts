import { Agent, type buildConnector, Client, type Dispatcher, Pool } from "undici";
import { codeOf } from "./error-code.ts";

/** How a connection fails when the other side has closed or forgotten it. */
const CLOSED: ReadonlySet<string> = new Set([
  "ECONNRESET",
  "ECONNABORTED",
  "EPIPE",
  "ETIMEDOUT",
  "UND_ERR_SOCKET",
]);

/** undici would follow a receiver's Keep-Alive hint for ten minutes, by when a NAT may drop packets in silence. */
const MAX_IDLE_MS = 30_000;

/** The requests that were given a connection that was open already. */
const onOpenConnection = new WeakSet<Dispatcher.DispatchOptions>();

/** One connection of a pool. undici's errors do not say whether it had been idle, so this notes it beforehand. */
class ReuseNotingClient extends Client {
  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    if (this.stats.connected) onOpenConnection.add(options);
    return super.dispatch(options, handler);
  }
}

/**
 * Keeps connections open between requests, and loses no request by doing so. A receiver or its balancer may close
 * an idle connection just as it is used again, and undici then fails the request. Such a request is sent once more,
 * unchanged, on a new connection: the pool's other idle ones are probably just as stale. undici's retry interceptor
 * would take one of those, and cannot tell a reused connection from a new one that failed.
 */
export class ConnectionPool {
  readonly #kept: Agent;
  readonly #singleUse: Agent;

  constructor(connect: buildConnector.connector) {
    this.#kept = new Agent({
      factory: (origin) =>
        new Pool(origin, {
          connect,
          keepAliveMaxTimeout: MAX_IDLE_MS,
          factory: (url, options) => new ReuseNotingClient(url, options),
        }),
    });
    this.#singleUse = new Agent({ connect, pipelining: 0 });
  }

  /** Resolves with the response's headers, so a request that got that far is never repeated. */
  async request(options: Dispatcher.RequestOptions): Promise<Dispatcher.ResponseData> {
    try {
      return await this.#kept.request(options);
    } catch (error) {
      if (!onOpenConnection.has(options) || !CLOSED.has(codeOf(error))) throw error;
      return this.#singleUse.request(options);
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.#kept.destroy(), this.#singleUse.destroy()]);
  }
}
