import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { type SocketFrame, SocketFrameSchema } from "@weir/proto/weir/v1/socket";
import { Notifier } from "@weir/tasks";
import { ByteParts } from "./byte-parts.ts";

export const SOCKET_PATH = "/socket";
export const SOCKET_PROTOCOL = "weir.v1";
/** The close code for a page whose origin or host is not allowed. A page is not shown a failed upgrade's status. */
export const SOCKET_FORBIDDEN = 4403;
/** Small, so that a large packet lets the frames of other calls pass. */
export const MAX_BODY_BYTES = 32 * 1024;
/** About 10 Mbit/s at a round trip of 100 ms. More would leave Control longer behind Data on a slow link. */
export const WINDOW_BYTES = 128 * 1024;

export type FrameKind = MessageInitShape<typeof SocketFrameSchema>["kind"];

/**
 * One call on the gateway's WebSocket, as either end sees it. A browser cannot stop reading a WebSocket, so each
 * direction has a window: at most WINDOW_BYTES are ever on their way or unread, and a call whose reader has
 * stopped holds up no other. It ends with its socket.
 */
export class SocketCall {
  readonly #id: number;
  readonly #sendBytes: (frame: Uint8Array<ArrayBuffer>) => void;
  readonly #received = new ByteParts();
  readonly #changed = new Notifier();
  readonly #over = new AbortController();
  #bodyEnded = false;
  #sendWindow = WINDOW_BYTES;
  #receiveWindow = WINDOW_BYTES;

  /** Aborts on `close`. */
  readonly signal: AbortSignal = this.#over.signal;

  constructor(id: number, sendBytes: (frame: Uint8Array<ArrayBuffer>) => void) {
    this.#id = id;
    this.#sendBytes = sendBytes;
  }

  send(kind: FrameKind): void {
    if (this.signal.aborted) return;
    this.#sendBytes(toBinary(SocketFrameSchema, create(SocketFrameSchema, { call: this.#id, kind })));
  }

  /** Sends `body` as the window allows, and then its end. Once the call is closed, it reads no more of it. */
  async write(body: AsyncIterable<Uint8Array> | Iterable<Uint8Array> = []): Promise<void> {
    for await (const chunk of body) {
      for (let at = 0; at < chunk.length; ) {
        if (!(await this.#changed.until(() => this.#sendWindow > 0, this.signal))) return;
        const value = chunk.subarray(at, at + Math.min(this.#sendWindow, MAX_BODY_BYTES));
        at += value.length;
        this.#sendWindow -= value.length;
        this.send({ case: "body", value });
      }
    }
    this.send({ case: "end", value: true });
  }

  /** The other end's body. What has arrived is read even after `close`, whose error follows unless the body had ended. */
  async *read(): AsyncGenerator<Uint8Array> {
    let consumed = 0;
    for (;;) {
      await this.#changed.until(() => this.#received.length > 0 || this.#bodyEnded, this.signal);
      if (this.#received.length === 0) return this.#bodyEnded ? undefined : this.signal.throwIfAborted();
      const chunk = this.#received.take();
      consumed += chunk.length;
      if (consumed >= WINDOW_BYTES / 4) {
        this.#receiveWindow += consumed;
        this.send({ case: "consumed", value: consumed });
        consumed = 0;
      }
      yield chunk;
    }
  }

  /** Takes a frame of a body or of its window. Returns what is wrong with it, if anything. */
  take(kind: SocketFrame["kind"]): string | undefined {
    if (kind.case === "body") {
      const { length } = kind.value;
      if (length === 0 || length > MAX_BODY_BYTES)
        return `A body frame must hold 1 to ${MAX_BODY_BYTES} bytes.`;
      if (length > this.#receiveWindow) return `Call ${this.#id} has overrun its window.`;
      this.#receiveWindow -= length;
      // A copy, because a view would keep all of the socket's read in memory, uncounted.
      if (!this.#bodyEnded && !this.signal.aborted) this.#received.add(new Uint8Array(kind.value));
    } else if (kind.case === "consumed") {
      this.#sendWindow += kind.value;
      if (this.#sendWindow > WINDOW_BYTES) return `Call ${this.#id} has consumed more than it was sent.`;
    } else if (kind.case === "end") {
      this.#bodyEnded ||= !this.signal.aborted;
    }
    this.#changed.notify();
    return undefined;
  }

  close(error: Error): void {
    this.#over.abort(error);
  }
}
