import * as http2 from "node:http2";
import type { Socket } from "node:net";
import { Code, ConnectError } from "@connectrpc/connect";
import { NO_BROKER_PING } from "@weir/packet";
import { Notifier } from "@weir/tasks";
import { dial } from "./dial.ts";
import { CHECK_INTERVAL_MS, KeepAlive, PING_INTERVAL_MS } from "./keep-alive.ts";

/** In MB. Node's default of 10 would reset a connection that carries one largest frame. */
const SESSION_MEMORY = 256;

/**
 * One socket and its HTTP/2 session, with the calls that are open on it. Whatever ends it, those calls fail.
 * It never reconnects: `SessionManager` opens another.
 * It never removes an error listener: Node emits a session's error some time after the session was destroyed,
 * and an error that has no listener ends the process.
 */
export class Http2Connection {
  readonly #socket: Socket;
  readonly #session: http2.ClientHttp2Session;
  readonly #streams = new Set<http2.ClientHttp2Stream>();
  readonly #keepAlive = new KeepAlive();
  readonly #changed = new Notifier();
  readonly #ended = new AbortController();
  #checkTimer: NodeJS.Timeout | undefined;
  /**
   * When the server was last heard, or undefined until it has greeted. It is read from `Date.now()`, which
   * keeps counting while the machine sleeps.
   */
  #aliveAt: number | undefined;
  #verifying = true;
  #failure: ConnectError | undefined;
  #outageNotices = 0;

  /** `onOutage` is called each time that the gateway says it has no broker. */
  constructor(url: URL, ca: string | undefined, onOutage: () => void) {
    // The keep-alive checks start only once the host name is resolved, since the resolver has time limits of
    // its own.
    this.#socket = dial(url, ca, () => {
      if (!this.#failure) this.#checkTimer ??= setInterval(() => this.#check(), CHECK_INTERVAL_MS).unref();
    });
    // These listeners go on before the session's own, which would report a lost socket as calls that were
    // cancelled.
    this.#socket.on("error", (error) => this.#lose(error));
    this.#socket.on("close", () => this.#lose(new Error("the connection was closed")));
    this.#session = http2.connect(url, {
      maxSessionMemory: SESSION_MEMORY,
      createConnection: () => this.#socket,
    });
    this.#session.on("error", (error) => this.#lose(error));
    this.#session.once("remoteSettings", () => this.#onAnswer());
    this.#session.on("ping", (payload: Buffer) => {
      if (payload.toString("latin1") !== NO_BROKER_PING) return;
      this.#outageNotices++;
      this.#changed.notify();
      onOutage();
    });
  }

  /** Aborts when the socket is gone. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** False after a failure, and after the server's GOAWAY, which lets only the open calls go on. */
  get takesCalls(): boolean {
    return !this.#failure && !this.#session.closed && !this.#session.destroyed;
  }

  get hasCalls(): boolean {
    return this.#streams.size > 0;
  }

  /**
   * Waits for the server's greeting or, after an idle time, for the answer to a ping. Throws if the server
   * never greeted. If the connection was lost later, it returns, and `takesCalls` is false.
   */
  async verify(): Promise<void> {
    const idleMs = this.#streams.size === 0 && this.#aliveAt !== undefined ? Date.now() - this.#aliveAt : 0;
    if (idleMs > PING_INTERVAL_MS) {
      this.#verifying = true;
      this.#holdProcess();
      this.#ping();
    }
    if (this.#verifying) await this.#changed.until(() => !this.#verifying, this.ended);
    if (this.#aliveAt === undefined) throw this.#failure;
  }

  request(headers: http2.OutgoingHttpHeaders): http2.ClientHttp2Stream {
    const stream = this.#session.request(headers);
    this.#streams.add(stream);
    if (this.#streams.size === 1) this.#holdProcess();
    stream.on("error", (error: NodeJS.ErrnoException) => {
      // The call handles its own errors. Running out of stream ids also concerns the connection, which can
      // never take another call.
      if (error.code === "ERR_HTTP2_OUT_OF_STREAMS") this.#session.close();
    });
    stream.once("close", () => {
      this.#streams.delete(stream);
      if (this.#streams.size === 0) this.#holdProcess();
    });
    return stream;
  }

  /** Whether the gateway answers `/readyz` with 200. False also if it cannot be reached. */
  async isReady(): Promise<boolean> {
    await this.verify().catch(() => undefined);
    if (!this.takesCalls) return false;
    const stream = this.request({ ":method": "GET", ":path": "/readyz" }).resume();
    return new Promise((resolve) => {
      stream.once("response", (headers) => resolve(headers[":status"] === 200));
      stream.once("close", () => resolve(false));
    });
  }

  /** Whether the gateway says again, within `timeoutMs`, that it has no broker. */
  outageGoesOn(timeoutMs: number): Promise<boolean> {
    const seen = this.#outageNotices;
    return this.#changed.until(() => this.#outageNotices > seen, this.ended, timeoutMs);
  }

  /** Notes that a call has received data. */
  onData(): void {
    if (this.#aliveAt !== undefined) this.#aliveAt = Date.now();
  }

  /**
   * Sends what the calls have written without waiting for the event loop's next round. Node has no method for
   * that, but it does so before it cancels a stream, so this opens an empty request and cancels it.
   */
  flush(): void {
    if (this.takesCalls && this.#streams.size > 0)
      this.request({ ":method": "OPTIONS", ":path": "/" }).close(http2.constants.NGHTTP2_CANCEL);
  }

  /** Ends the connection at once, and fails its calls with `failure`. */
  close(failure: ConnectError): void {
    if (this.#failure) return;
    this.#failure = failure;
    clearInterval(this.#checkTimer);
    this.#session.destroy(failure, http2.constants.NGHTTP2_CANCEL);
    // The socket is destroyed too. The session would first wait to send all that was written, which on a dead
    // link never ends.
    this.#socket.destroy();
    this.#ended.abort();
  }

  #lose(cause: Error): void {
    // When every address of a host fails, the error has a code but no message.
    const message = cause.message || ("code" in cause ? String(cause.code) : cause.name);
    this.close(new ConnectError(message, Code.Unavailable, undefined, undefined, cause));
  }

  #check(): void {
    const decision = this.#keepAlive.check(this.#socket.bytesRead, this.#streams.size > 0);
    if (decision.action === "close") this.#lose(new Error(decision.cause));
    else if (decision.action === "ping") this.#ping();
  }

  #ping(): void {
    if (this.#keepAlive.awaitingAnswer || this.#session.destroyed) return;
    this.#keepAlive.onPing();
    const onAnswer = (error: Error | null): void => {
      if (!error) this.#onAnswer();
    };
    // After a GOAWAY, Node sends no more pings. Empty settings change nothing, and are acknowledged too.
    if (this.#session.closed) this.#session.settings({}, onAnswer);
    else this.#session.ping(onAnswer);
  }

  #onAnswer(): void {
    this.#keepAlive.onAnswer();
    this.#aliveAt = Date.now();
    this.#verifying = false;
    this.#holdProcess();
    this.#changed.notify();
  }

  /** An idle connection does not keep the process from exiting. */
  #holdProcess(): void {
    if (this.#verifying || this.#streams.size > 0) this.#socket.ref();
    else this.#socket.unref();
  }
}
