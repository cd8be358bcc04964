import type { Http2ServerRequest, Http2ServerResponse } from "node:http2";
import { type DescMessage, type MessageShape, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { setTrailerStatus } from "@connectrpc/connect/protocol-grpc";
import { FrameReader, type Outgoing, writeFrames } from "@weir/packet";
import { Notifier } from "@weir/tasks";
import { shortened } from "../../../server/shorten-errors.ts";
import type { Responses } from "../../respond.ts";

/** Beyond this many bytes that the client has not taken, whoever sends waits. */
const QUEUED_BYTES = 256 * 1024;

/**
 * A gRPC call that streams both ways, served on the HTTP/2 stream itself. The RPC library makes a write and a
 * chain of promises for each message, which costs more than all else that a packet goes through. This class
 * queues the responses of one tick for a single write, and makes senders wait once the client is 256 KiB
 * behind. If the client goes, the queue is dropped and the call's work is aborted.
 */
export class RawGrpcCall<Desc extends DescMessage> implements Responses<MessageShape<Desc>> {
  readonly #request: Http2ServerRequest;
  readonly #response: Http2ServerResponse;
  readonly #schema: Desc;
  readonly #maxBytes: number;
  readonly #clientGone = new AbortController();
  readonly #drained = new Notifier();
  #queued: Outgoing[] = [];
  #queuedBytes = 0;

  constructor(request: Http2ServerRequest, response: Http2ServerResponse, schema: Desc, maxBytes: number) {
    this.#request = request;
    this.#response = response;
    this.#schema = schema;
    this.#maxBytes = maxBytes;
    request.stream.once("close", () => this.#clientGone.abort());
    request.stream.on("drain", () => this.#drained.notify());
  }

  /** Runs the call to its end, and reports how `work` ended as its status. */
  async serve(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const failure = await work(this.#clientGone.signal).then(
      () => undefined,
      (error: unknown) =>
        error instanceof ConnectError ? shortened(error) : new ConnectError("internal error", Code.Internal),
    );
    this.#flush();
    if (this.#clientGone.signal.aborted) return;
    this.#begin();
    this.#response.addTrailers(Object.fromEntries(setTrailerStatus(new Headers(), failure)));
    this.#response.end();
    // Discard what the client still sends: while it is blocked in a write, it would not read the status.
    this.#request.stream.removeAllListeners("data").resume();
  }

  /** The encoded requests, in groups of whatever has arrived. Reading stops while a group waits to be taken. */
  requests(): AsyncIterable<Uint8Array[]> {
    const { stream } = this.#request;
    const frames = new FrameReader(this.#maxBytes);
    let arrived: Uint8Array[] = [];
    let end: ConnectError | "clean" | undefined;
    let wake: (() => void) | undefined;
    stream.on("data", (chunk: Buffer) => {
      const problem = frames.read(chunk, arrived);
      if (problem) end ??= this.#refusal(problem);
      if (end || (!wake && arrived.length > 0)) stream.pause();
      if (end || arrived.length > 0) wake?.();
    });
    stream.once("end", () => {
      // Node also ends the stream of a client that has gone.
      if (stream.aborted || stream.destroyed) return;
      end ??= frames.midMessage
        ? new ConnectError("the last message is cut short", Code.InvalidArgument)
        : "clean";
      wake?.();
    });
    const next = (): Promise<IteratorResult<Uint8Array[]>> =>
      new Promise((resolve, reject) => {
        wake = (): void => {
          wake = undefined;
          const value = arrived;
          arrived = [];
          if (value.length > 0) resolve({ value });
          else if (end === "clean") resolve({ done: true, value: undefined });
          else reject(end);
        };
        if (end || arrived.length > 0) wake();
        if (!end) stream.resume();
      });
    return { [Symbol.asyncIterator]: () => ({ next }) };
  }

  /** What the client has yet to take, in bytes. */
  get size(): number {
    return this.#queuedBytes + this.#request.stream.writableLength;
  }

  push(message: MessageShape<Desc>): void {
    this.pushEncoded({ body: toBinary(this.#schema, message) });
  }

  async send(message: MessageShape<Desc>, signal: AbortSignal): Promise<boolean> {
    if (this.size >= QUEUED_BYTES && !(await this.untilRoom(signal))) return false;
    this.push(message);
    return true;
  }

  /** Queues a message, to be written in the next microtask. False if the sender should now wait for room. */
  pushEncoded(message: Outgoing): boolean {
    if (this.#queued.push(message) === 1) queueMicrotask(() => this.#flush());
    this.#queuedBytes += message.body.length;
    return this.size < QUEUED_BYTES;
  }

  untilRoom(signal: AbortSignal): Promise<boolean> {
    this.#flush();
    return this.#drained.until(() => this.size < QUEUED_BYTES, signal);
  }

  #flush(): void {
    const messages = this.#queued;
    if (messages.length === 0) return;
    this.#queued = [];
    this.#queuedBytes = 0;
    if (!this.#request.stream.writable) return;
    this.#begin();
    this.#request.stream.write(writeFrames(messages));
  }

  #begin(): void {
    if (!this.#response.headersSent)
      this.#response.writeHead(200, { "content-type": "application/grpc+proto" });
  }

  #refusal(problem: "compressed" | "too_large"): ConnectError {
    return problem === "compressed"
      ? new ConnectError("a message is compressed, and the call names no grpc-encoding", Code.Internal)
      : new ConnectError(`a message is larger than ${this.#maxBytes} bytes`, Code.ResourceExhausted);
  }
}
