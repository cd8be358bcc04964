import type { ClientHttp2Stream, OutgoingHttpHeaders } from "node:http2";
import { Code, ConnectError } from "@connectrpc/connect";
import { onAbort } from "@weir/tasks";
import { Http2Connection } from "./http2-connection.ts";

/**
 * Gives each call a live connection to one server, and opens a new one when the last has ended.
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
    const connection = new Http2Connection(new URL(this.authority), this.#ca);
    this.#newest = connection;
    this.#open.add(connection);
    onAbort(connection.ended, () => this.#open.delete(connection));
    return connection;
  }
}
