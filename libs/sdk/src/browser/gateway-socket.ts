import { fromBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { UniversalClientRequest, UniversalClientResponse } from "@connectrpc/connect/protocol";
import { SOCKET_FORBIDDEN, SOCKET_PROTOCOL, SocketCall } from "@weir/packet/socket";
import { SocketFrameSchema, type SocketResponse } from "@weir/proto/weir/v1/socket";
import { messageOf, onAbort } from "@weir/tasks";

interface OpenCall {
  call: SocketCall;
  onResponse(response: SocketResponse): void;
}

/**
 * One WebSocket to the gateway, which plays the part of an HTTP client for the RPC library. It holds the open calls, and
 * closes when it has none. A reconnect therefore never meets a socket that has silently died. When the socket is lost,
 * its calls fail with `unavailable`.
 */
export class GatewaySocket {
  readonly #socket: WebSocket;
  readonly #calls = new Map<number, OpenCall>();
  /** Frames that wait for the socket to open. The windows bound them. */
  readonly #unsent: Uint8Array<ArrayBuffer>[] = [];
  #lastCall = 0;
  #failure: ConnectError | undefined;

  constructor(url: URL) {
    const socket = new WebSocket(url, SOCKET_PROTOCOL);
    this.#socket = socket;
    socket.binaryType = "arraybuffer";
    socket.onopen = (): void => {
      for (const frame of this.#unsent.splice(0)) socket.send(frame);
    };
    socket.onmessage = ({ data }: MessageEvent<ArrayBuffer>): void => this.#receive(data);
    // An error event says nothing, and the close event follows it.
    socket.onerror = (): void => undefined;
    socket.onclose = ({ code, reason }): void => this.#fail(closeError(code, reason));
    this.#closeIfIdle();
  }

  get closed(): boolean {
    return this.#failure !== undefined;
  }

  request({ url, header, body, signal }: UniversalClientRequest): Promise<UniversalClientResponse> {
    if (this.#failure) return Promise.reject(this.#failure);
    const id = ++this.#lastCall;
    const call = new SocketCall(id, (frame) => this.#send(frame));
    const cancel = (cause: unknown): void => {
      call.send({ case: "cancel", value: true });
      call.close(ConnectError.from(cause, Code.Canceled));
    };
    return new Promise((resolve, reject) => {
      const onResponse = ({ status, headers }: SocketResponse): void =>
        resolve({ status, header: new Headers(headers), body: call.read(), trailer: new Headers() });
      this.#calls.set(id, { call, onResponse });
      call.send({ case: "request", value: { path: url, headers: Object.fromEntries(header) } });
      call.write(body).catch(cancel);
      const forget = signal && onAbort(signal, () => cancel(signal.reason));
      onAbort(call.signal, () => {
        forget?.();
        reject(call.signal.reason);
        this.#calls.delete(id);
        this.#closeIfIdle();
      });
    });
  }

  #send(frame: Uint8Array<ArrayBuffer>): void {
    if (this.#socket.readyState === WebSocket.CONNECTING) this.#unsent.push(frame);
    else if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(frame);
  }

  #receive(data: ArrayBuffer): void {
    try {
      const { call: id, kind } = fromBinary(SocketFrameSchema, new Uint8Array(data));
      const open = this.#calls.get(id);
      if (kind.case === "response") open?.onResponse(kind.value);
      const problem = open?.call.take(kind);
      if (problem) throw new Error(problem);
      if (kind.case === "end") open?.call.close(new ConnectError("The call is over.", Code.Unavailable));
    } catch (error) {
      this.#fail(new ConnectError(`The gateway sent a bad frame: ${messageOf(error)}`, Code.Unavailable));
    }
  }

  /** After a moment, in which a step that has read its configuration opens its Data and Control calls. */
  #closeIfIdle(): void {
    setTimeout(() => {
      if (this.#calls.size === 0) this.#fail(new ConnectError("The socket was idle.", Code.Unavailable));
    });
  }

  #fail(error: ConnectError): void {
    this.#failure ??= error;
    this.#socket.close();
    for (const { call } of this.#calls.values()) call.close(this.#failure);
  }
}

function closeError(code: number, reason: string): ConnectError {
  if (code === SOCKET_FORBIDDEN) return new ConnectError(reason, Code.PermissionDenied);
  // With a cause, the user is told that the gateway could not be reached.
  const cause = new Error(`the WebSocket closed with code ${code}${reason && `: ${reason}`}`);
  return ConnectError.from(cause, Code.Unavailable);
}
