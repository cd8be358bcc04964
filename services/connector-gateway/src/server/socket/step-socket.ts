import { fromBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { UniversalHandler, UniversalServerResponse } from "@connectrpc/connect/protocol";
import { SocketCall, WINDOW_BYTES } from "@weir/packet/socket";
import { type SocketFrame, SocketFrameSchema, type SocketRequest } from "@weir/proto/weir/v1/socket";
import { messageOf, onAbort } from "@weir/tasks";
import type { RawData, WebSocket } from "ws";
import type { TokenVerifier } from "../../access/token-verifier.ts";
import type { Gateway } from "../../gateway.ts";
import { SilenceTimer } from "../silence-timer.ts";

/** A step takes two. The rest is room for calls that were cancelled and have yet to end. */
const MAX_CALLS = 8;
/** A client that keeps to its windows stays far below this. One that claims to read, and does not, reaches it. */
const MAX_UNSENT_BYTES = 2 * MAX_CALLS * WINDOW_BYTES;
const PING_MS = 2_500;
/** Both for a client that answers no ping, and for a socket that has no call with a good token. */
const PATIENCE_MS = 10_000;

const GOING_AWAY = 1001;
const POLICY_VIOLATION = 1008;

/** Shared, because every call is closed with it. */
const CALL_OVER = new ConnectError("the call is over", Code.Canceled);

export interface SocketContext extends Pick<Gateway, "log" | "draining"> {
  handlers: readonly UniversalHandler[];
  tokens: TokenVerifier;
}

/**
 * One WebSocket, whose calls go to the handlers that serve HTTP, and so pass the same rules and limits. It holds the open
 * calls, and counts each until its handler has ended. When the socket closes they are all cancelled, and the client
 * resumes on a new one, as after any broken connection.
 */
export class StepSocket {
  readonly #socket: WebSocket;
  readonly #context: SocketContext;
  readonly #calls = new Map<number, SocketCall>();
  /** When the token of each open call expires, once it has been verified. */
  readonly #expiries = new Map<SocketCall, number>();
  #lastCall = 0;

  constructor(socket: WebSocket, context: SocketContext) {
    this.#socket = socket;
    this.#context = context;
  }

  serve(): void {
    const socket = this.#socket;
    const silence = new SilenceTimer(PATIENCE_MS, () => socket.terminate());
    const unauthorized = new SilenceTimer(PATIENCE_MS, () =>
      this.#close(POLICY_VIOLATION, `The socket has had no call with a good token for ${PATIENCE_MS} ms.`),
    );
    const pings = setInterval(() => {
      socket.ping();
      if ([...this.#expiries.values()].some((expiresAt) => expiresAt > Date.now())) unauthorized.onMessage();
    }, PING_MS);
    const forget = onAbort(this.#context.draining, () => this.#closeIfDrained());
    socket.on("message", (data, isBinary) => {
      silence.onMessage();
      if (socket.readyState !== socket.OPEN) return;
      const frame = isBinary ? decodeFrame(data) : undefined;
      const problem = frame ? this.#take(frame) : "Each message must be a binary weir.v1.SocketFrame.";
      if (problem) this.#close(POLICY_VIOLATION, problem);
    });
    socket.on("pong", () => silence.onMessage());
    socket.on("ping", () => this.#cutIfUnread());
    socket.once("close", () => {
      silence.stop();
      unauthorized.stop();
      clearInterval(pings);
      forget();
      this.#cancelCalls();
    });
  }

  /** Returns what is wrong with the frame, if anything. */
  #take({ call: id, kind }: SocketFrame): string | undefined {
    if (kind.case === "request") return this.#open(id, kind.value);
    if (kind.case === "cancel") this.#calls.get(id)?.close(CALL_OVER);
    return this.#calls.get(id)?.take(kind);
  }

  #open(id: number, request: SocketRequest): string | undefined {
    if (id <= this.#lastCall) return "Each call needs a higher number than the last, from 1 up.";
    if (this.#calls.size === MAX_CALLS) return `A socket may have at most ${MAX_CALLS} open calls.`;
    const handler = this.#context.handlers.find(({ requestPath }) => requestPath === request.path);
    if (!handler) return "The socket serves only Data, Control and GetStepBinding.";
    const header = headersOf(request);
    if (!header) return "A header has a name or a value that HTTP does not allow.";
    const call = new SocketCall(id, (frame) => {
      this.#socket.send(frame);
      this.#cutIfUnread();
    });
    this.#lastCall = id;
    this.#calls.set(id, call);
    this.#answer(call, handler, header)
      .catch((error: unknown) => {
        if (call.signal.aborted) return;
        this.#context.log.warn({ cause: messageOf(error) }, "could not answer a call on a WebSocket");
        this.#socket.terminate();
      })
      .finally(() => {
        call.close(CALL_OVER);
        this.#calls.delete(id);
        this.#expiries.delete(call);
        this.#closeIfDrained();
      });
    return undefined;
  }

  async #answer(call: SocketCall, handler: UniversalHandler, header: Headers): Promise<void> {
    // The handler checks the token again, and is the one to tell the client what is wrong with it.
    const token = await this.#context.tokens.authenticate(header.get("authorization")).catch(() => undefined);
    if (token) this.#expiries.set(call, token.expiresAt);
    const response: UniversalServerResponse = await handler({
      // The library refuses to stream both ways under any lower version.
      httpVersion: "2.0",
      method: "POST",
      url: `http://socket${handler.requestPath}`,
      header,
      body: call.read(),
      signal: call.signal,
    });
    const headers = Object.fromEntries(response.header ?? []);
    call.send({ case: "response", value: { status: response.status, headers } });
    await call.write(response.body);
  }

  #cutIfUnread(): void {
    if (this.#socket.bufferedAmount > MAX_UNSENT_BYTES) this.#socket.terminate();
  }

  /** At a shutdown the handlers end their calls in order, so that the last acknowledgements reach the client. */
  #closeIfDrained(): void {
    if (this.#context.draining.aborted && this.#calls.size === 0)
      this.#close(GOING_AWAY, "The gateway is shutting down.");
  }

  #close(code: number, reason: string): void {
    this.#socket.close(code, reason);
    this.#cancelCalls();
  }

  #cancelCalls(): void {
    for (const call of this.#calls.values()) call.close(CALL_OVER);
  }
}

function decodeFrame(data: RawData): SocketFrame | undefined {
  try {
    return data instanceof Uint8Array ? fromBinary(SocketFrameSchema, data) : undefined;
  } catch {
    return undefined;
  }
}

/** The error is dropped because it quotes the value, which may be a token. */
function headersOf({ headers }: SocketRequest): Headers | undefined {
  try {
    return new Headers(headers);
  } catch {
    return undefined;
  }
}
