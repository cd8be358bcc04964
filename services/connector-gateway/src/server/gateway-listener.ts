import type { EventEmitter } from "node:events";
import * as http from "node:http";
import * as http2 from "node:http2";
import { createServer, type Server, type Socket } from "node:net";
import * as tls from "node:tls";
import type { connectNodeAdapter } from "@connectrpc/connect-node";
import type { Certificate } from "@weir/service";
import { Notifier } from "@weir/tasks";
import { limitCalls } from "./limit-calls.ts";
import { GatewayRequest, type UpgradeHandler } from "./socket/upgrade.ts";

/** How every HTTP/2 connection begins, and no HTTP/1.1 request does. */
const HTTP2_PREFACE = "PRI ";
const FIRST_BYTES_MS = 10_000;
/** In MB. Node's default of 10 would reset a connection that carries one largest frame. */
const SESSION_MEMORY = 256;
/** The default of 64 KiB would have a fast producer wait for the gateway after every hundred audio frames. */
const STREAM_WINDOW = 512 * 1024;
/** How long a client gets to read the end of its last call and hang up. */
const HANG_UP_MS = 250;
const SOCKETS = { noDelay: true, keepAlive: true };

/**
 * Listens on one port for HTTP/2, HTTP/1.1 and WebSockets. Under TLS, ALPN decides which of two servers gets a
 * connection, and in clear its first bytes do. It tracks every open socket and call, so that a shutdown can
 * wait for the calls and then cut whatever is left.
 */
export class GatewayListener {
  readonly server: Server;
  readonly #http1: http.Server;
  readonly #http2: http2.Http2Server;
  readonly #sockets = new Set<Socket>();
  readonly #sessions = new Set<http2.ServerHttp2Session>();
  /** Calls whose response is complete, while the client has yet to end its side. */
  readonly #answered = new Set<http2.ServerHttp2Stream>();
  readonly #changed = new Notifier();
  #calls = 0;
  #closing = false;

  constructor(
    handler: ReturnType<typeof connectNodeAdapter>,
    upgrade: UpgradeHandler,
    certificate?: Certificate,
  ) {
    this.server = certificate
      ? this.#secureServer(certificate)
      : createServer(SOCKETS, (socket) => this.#accept(socket));
    this.server.on("connection", (socket) => {
      this.#sockets.add(socket);
      socket.once("close", () => this.#sockets.delete(socket));
    });
    const limited = limitCalls(handler);
    const counted: typeof handler = (request, response) => {
      this.#countUntilClosed(response);
      limited(request, response);
    };
    this.#http1 = http.createServer({ IncomingMessage: GatewayRequest }, counted);
    this.#http1.on("upgrade", (request, socket, head) => {
      this.#countUntilClosed(socket);
      upgrade(request, socket, head);
    });
    this.#http2 = http2.createServer(
      { maxSessionMemory: SESSION_MEMORY, settings: { initialWindowSize: STREAM_WINDOW } },
      counted,
    );
    this.#http2.on("session", (session) => {
      this.#sessions.add(session);
      session.setLocalWindowSize(16 * STREAM_WINDOW);
      session.once("close", () => {
        this.#sessions.delete(session);
        this.#changed.notify();
      });
    });
    this.#http2.on("stream", (stream) => {
      stream.once("close", () => this.#answered.delete(stream));
      // Node submits the trailers one turn after this event.
      stream.once("wantTrailers", () => setImmediate(() => setImmediate(() => this.#onAnswered(stream))));
    });
  }

  /** Sends an HTTP/2 PING of 8 bytes on every connection, and does not wait for the answers. */
  pingClients(payload: Buffer): void {
    for (const session of this.#sessions) if (!session.destroyed) session.ping(payload, () => undefined);
  }

  /** Takes no more calls, gives the open ones `graceMs` to end, and then cuts every connection. */
  async close(graceMs: number): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    for (const session of this.#sessions) session.close();
    this.#closing = true;
    for (const stream of this.#answered) stream.close();
    await this.#changed.until(() => this.#calls === 0, AbortSignal.timeout(graceMs));
    await this.#changed.until(() => this.#sessions.size === 0, AbortSignal.timeout(HANG_UP_MS));
    for (const session of this.#sessions) session.destroy();
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }

  #countUntilClosed(call: EventEmitter): void {
    this.#calls++;
    call.once("close", () => {
      this.#calls--;
      this.#changed.notify();
    });
  }

  /** A client may leave its side of an answered call open for ever, which must not hold up a shutdown. */
  #onAnswered(stream: http2.ServerHttp2Stream): void {
    if (stream.destroyed) return;
    if (this.#closing) stream.close();
    else this.#answered.add(stream);
  }

  #secureServer(certificate: Certificate): Server {
    const options = {
      ...SOCKETS,
      ...certificate,
      ALPNProtocols: ["h2", "http/1.1"],
      handshakeTimeout: FIRST_BYTES_MS,
    };
    const server = tls.createServer(options, (socket) => {
      const drop = (): void => void socket.destroy();
      socket.on("error", drop);
      if (socket.alpnProtocol === "h2") return void this.#http2.emit("connection", socket);
      this.#http1.emit("connection", socket);
      // The HTTP/1.1 server ends a socket that times out, and the first request shows that this one is in use.
      socket.setTimeout(FIRST_BYTES_MS).once("data", () => socket.setTimeout(0));
    });
    return server.on("tlsClientError", (_, socket) => socket.destroy());
  }

  #accept(socket: Socket): void {
    const drop = (): void => void socket.destroy();
    const sniff = (): void => {
      const first: Buffer | null = socket.read(HTTP2_PREFACE.length);
      if (!first) return;
      socket.off("readable", sniff).off("timeout", drop).setTimeout(0);
      socket.unshift(first);
      (first.toString("latin1") === HTTP2_PREFACE ? this.#http2 : this.#http1).emit("connection", socket);
    };
    socket.on("error", drop).on("readable", sniff).setTimeout(FIRST_BYTES_MS, drop);
  }
}
