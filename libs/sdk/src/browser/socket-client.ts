import { Code, ConnectError, type Interceptor, type Transport } from "@connectrpc/connect";
import { createTransport } from "@connectrpc/connect/protocol-connect";
import { SOCKET_PATH } from "@weir/packet/socket";
import { GatewayClient } from "../gateway-client.ts";
import { WeirError } from "../weir-error.ts";
import { GatewaySocket } from "./gateway-socket.ts";
import type { TokenSource } from "./step-token.ts";
import { unlessAborted } from "./unless-aborted.ts";

/** The most that the RPC library allows. The gateway has its own limits. */
const MAX_MESSAGE_BYTES = 0xffff_ffff;

/** A socket, and the token of its calls. */
interface Login {
  socket: GatewaySocket;
  token: string;
  /** Whether the gateway has taken the token, so that a later refusal means that it has since ended. */
  accepted: boolean;
}

/**
 * A browser's access to the gateway. Calls that are open together share one WebSocket, because a step's Data and
 * Control must reach the same gateway. It holds the current socket. When that has closed, the next call gets a
 * token and opens another.
 */
export class SocketClient extends GatewayClient {
  protected readonly transport: Transport = {
    unary: async (method, signal, ...rest) => (await this.#connect(signal)).unary(method, signal, ...rest),
    stream: async (method, signal, ...rest) => (await this.#connect(signal)).stream(method, signal, ...rest),
  };
  readonly #socketUrl: URL;
  readonly #source: TokenSource;
  readonly #firstToken: string;
  #login: Login | undefined;
  #loggingIn: Promise<Login> | undefined;

  /** The first socket uses `firstToken`, which the caller has already taken from `source`. */
  constructor(url: string, source: TokenSource, firstToken: string) {
    super(url);
    this.#socketUrl = socketUrlOf(url);
    this.#source = source;
    this.#firstToken = firstToken;
  }

  async #connect(signal: AbortSignal | undefined): Promise<Transport> {
    const login = this.#login?.socket.closed === false ? this.#login : await this.#awaitLogin(signal);
    return createTransport({
      httpClient: (request) => login.socket.request(request),
      baseUrl: "",
      useBinaryFormat: true,
      interceptors: [this.#authorize(login)],
      acceptCompression: [],
      sendCompression: null,
      compressMinBytes: MAX_MESSAGE_BYTES,
      readMaxBytes: MAX_MESSAGE_BYTES,
      writeMaxBytes: MAX_MESSAGE_BYTES,
    });
  }

  /** A backend that never answers must hold up neither a call that is given up, nor the next one. */
  #awaitLogin(signal: AbortSignal | undefined): Promise<Login> {
    const loggingIn = this.#loggingIn ?? this.#logIn();
    this.#loggingIn = loggingIn;
    return unlessAborted(loggingIn, signal).finally(() => {
      if (this.#loggingIn === loggingIn) this.#loggingIn = undefined;
    });
  }

  async #logIn(): Promise<Login> {
    const renewed = this.#login && (await this.#renew());
    if (this.#login?.socket.closed !== false) {
      const token = renewed ?? this.#login?.token ?? this.#firstToken;
      // A token that is used again may have ended since, which is no reason to stop asking for a new one.
      const accepted = this.#login !== undefined && renewed === undefined;
      this.#login = { socket: new GatewaySocket(this.#socketUrl), token, accepted };
    }
    return this.#login;
  }

  /**
   * Undefined if the backend gives none. It may be cut off too, or refuse because the run has ended, which the gateway
   * tells the bearer of the last token.
   */
  async #renew(): Promise<string | undefined> {
    try {
      return typeof this.#source === "string" ? this.#source : await this.#source();
    } catch {
      return undefined;
    }
  }

  #authorize(login: Login): Interceptor {
    const onAccepted = (): void => {
      login.accepted = true;
      this.reached = true;
    };
    const fail = (error: unknown): never => {
      const ended = login.accepted && error instanceof ConnectError && error.code === Code.Unauthenticated;
      // As `unavailable`, it leads to a reconnect, and so to a new token.
      throw ended && typeof this.#source !== "string"
        ? new ConnectError(error.rawMessage, Code.Unavailable)
        : error;
    };
    async function* watching<T>(messages: AsyncIterable<T>): AsyncGenerator<T> {
      try {
        for await (const message of messages) {
          onAccepted();
          yield message;
        }
      } catch (error) {
        fail(error);
      }
    }
    return (next) => async (request) => {
      request.header.set("authorization", `Bearer ${login.token}`);
      const response = await next(request).catch(fail);
      if (response.stream) return { ...response, message: watching(response.message) };
      onAccepted();
      return response;
    };
  }
}

/** A path in `url` is kept, for a proxy that serves the gateway below one. */
function socketUrlOf(url: string): URL {
  if (!/^(http|ws)s?:\/\/[^?#@]+$/.test(url) || !URL.canParse(url))
    throw new WeirError("invalid_argument", `The url is "${url}"; it must be like https://weir.example.com.`);
  return new URL(url.replace(/^http/, "ws").replace(/\/$/, "") + SOCKET_PATH);
}
