import type { ClientHttp2Stream, OutgoingHttpHeaders } from "node:http2";
import { Code, ConnectError } from "@connectrpc/connect";
import { onAbort } from "@weir/tasks";
import { Http2Connection } from "./http2-connection.ts";

/** Three times the interval of a gateway's notices that it has no broker. */
const NOTICE_TIMEOUT_MS = 1_500;
/** The time between searches for another gateway, each of which opens a connection. */
const SEARCH_INTERVAL_MS = 2_000;

/**
 * Gives each call a live connection to one server, and opens a new one when the last has ended. Behind a load
 * balancer, it also leaves a gateway that has lost the broker for one that has not.
 *
 * It replaces connect-node's `Http2SessionManager`. That one stops listening to a session that has yet to emit
 * its error, which ends the process. It also takes a frozen client for a silent server, and waits without limit
 * for a TLS handshake, and for calls that are open after a GOAWAY.
 */
export class SessionManager {
  readonly authority: string;
  readonly #ca: string | undefined;
  /** The newest connection, and older ones that are finishing their calls. */
  readonly #open = new Set<Http2Connection>();
  #newest: Http2Connection | undefined;
  #closed: ConnectError | undefined;
  /** By `performance.now()`. Infinite while a search is under way. */
  #nextSearchAt = 0;

  constructor(url: string, ca?: string) {
    this.authority = new URL(url).origin;
    this.#ca = ca;
  }

  async request(method: string, path: string, headers: OutgoingHttpHeaders): Promise<ClientHttp2Stream> {
    // A connection that has been idle may turn out to be dead, so a second one is tried.
    for (let tries = 0; tries < 2; tries++) {
      const connection = this.#connection();
      await connection.verify();
      if (connection.takesCalls) return connection.request({ ...headers, ":method": method, ":path": path });
    }
    const cause = new Error("the server closes each new connection");
    throw this.#closed ?? new ConnectError(cause.message, Code.Unavailable, undefined, undefined, cause);
  }

  notifyResponseByteRead(): void {
    this.#newest?.onData();
  }

  /** Sends what the calls have written, without waiting for the event loop's next round. */
  flush(): void {
    this.#newest?.flush();
  }

  /** Fails the open calls, and all later ones. */
  close(): void {
    this.#closed ??= new ConnectError("This Weir client is closed.", Code.Canceled);
    for (const connection of this.#open) connection.close(this.#closed);
  }

  #connection(): Http2Connection {
    if (this.#closed) throw this.#closed;
    if (this.#newest?.takesCalls) return this.#newest;
    this.#newest = this.#dial();
    return this.#newest;
  }

  #dial(): Http2Connection {
    const connection = new Http2Connection(
      new URL(this.authority),
      this.#ca,
      () => void this.#moveToReadyGateway(connection),
    );
    this.#open.add(connection);
    onAbort(connection.ended, () => this.#open.delete(connection));
    return connection;
  }

  /**
   * Called when the gateway behind `current` says that it has lost the broker. If a new connection reaches a
   * ready gateway, it takes over: the old calls fail, and are repeated on it. The ready gateway may be the
   * same one, just recovered, so the move happens only if `current` reports the outage once more.
   */
  async #moveToReadyGateway(current: Http2Connection): Promise<void> {
    if (current !== this.#newest || !current.hasCalls || performance.now() < this.#nextSearchAt) return;
    this.#nextSearchAt = Number.POSITIVE_INFINITY;
    const candidate = this.#dial();
    const isBetter = (await candidate.isReady()) && (await current.outageGoesOn(NOTICE_TIMEOUT_MS));
    this.#nextSearchAt = performance.now() + SEARCH_INTERVAL_MS;
    const moves = isBetter && current === this.#newest;
    if (moves) this.#newest = candidate;
    (moves ? current : candidate).close(
      new ConnectError("the gateway has lost the broker", Code.Unavailable),
    );
  }
}
