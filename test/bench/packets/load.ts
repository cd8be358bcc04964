import { type ClientHttp2Session, type ClientHttp2Stream, connect } from "node:http2";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { encodePacket, FrameReader, writeFrames } from "@weir/packet";
import { ControlRequestSchema, ControlResponseSchema } from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { Notifier } from "@weir/tasks";

const PCM_BYTES = 640;
/** The default of flowControl.ackEvery. */
const ACK_EVERY = 10;

/** A server that forwards from step a to step b of a run. */
export interface Target {
  url: string;
  token: string;
  /** Starts a run and returns its name. */
  newRun(): Promise<string>;
  /** Whether it has a Control call, and so wants receipts. */
  acknowledged: boolean;
}

/**
 * The load generator: both ends of one hop. It writes and reads HTTP/2 itself, so that it takes
 * little of the CPU that it shares with the server. Each packet carries its number, which is checked on arrival.
 */
export class Hop {
  sent = 0;
  arrived = 0;
  readonly changed: Notifier = new Notifier();
  onArrival: ((number: number) => void) | undefined;
  readonly #streams: ClientHttp2Stream[] = [];
  readonly #template: Uint8Array;
  readonly #numberAt: number;
  readonly #out: ClientHttp2Stream;
  #receipts: ClientHttp2Stream | undefined;
  #receipted = 0;
  #awaitedSessions = 0;
  #failure: Error | undefined;

  constructor(
    session: ClientHttp2Session,
    target: Target,
    run: string,
    metadata: Record<string, string> = {},
  ) {
    const pcm = Buffer.alloc(PCM_BYTES, 0x55);
    const audio = {
      $typeName: "transport.v1.AudioFrame",
      pcm,
      sampleRateHz: 16_000,
      channels: 1,
      codec: "pcm16",
      timestampMs: 0n,
    } as const;
    this.#template = writeFrames([
      { body: encodePacket({ frame: { case: "audio", value: audio }, metadata }) },
    ]);
    this.#numberAt = Buffer.from(this.#template).indexOf(pcm);
    const open = (
      method: string,
      step: string,
      onMessages: (messages: Uint8Array[]) => void,
    ): ClientHttp2Stream => this.#open(session, { method, run, step, token: target.token }, onMessages);
    open("Data", "b", (messages) => this.#receive(messages));
    this.#out = open("Data", "a", () => undefined);
    if (!target.acknowledged) return;
    this.#awaitedSessions = 2;
    this.#receipts = open("Control", "b", (messages) => this.#hear(messages));
    open("Control", "a", (messages) => this.#hear(messages));
  }

  untilConnected(signal: AbortSignal): Promise<void> {
    return this.until(() => this.#awaitedSessions === 0, signal);
  }

  /** Throws if a packet came out of order, a call broke, or `signal` aborted first. */
  async until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    const met = await this.changed.until(() => this.#failure !== undefined || condition(), signal);
    if (this.#failure) throw this.#failure;
    if (!met) throw new Error(`${this.arrived} of ${this.sent} packets arrived`);
  }

  /** Sends the next `count` packets in one write. */
  send(count: number): void {
    const size = this.#template.length;
    const bytes = Buffer.allocUnsafe(count * size);
    for (let index = 0; index < count; index++) {
      bytes.set(this.#template, index * size);
      bytes.writeUInt32LE(++this.sent, index * size + this.#numberAt);
    }
    this.#out.write(bytes);
  }

  close(): void {
    for (const stream of this.#streams) stream.removeAllListeners("close").destroy();
  }

  #receive(messages: Uint8Array[]): void {
    for (const { buffer, byteOffset } of messages) {
      // Every encoder writes the frame first, so the samples are where they were.
      const number = new DataView(buffer).getUint32(byteOffset + this.#numberAt - 5, true);
      if (number !== ++this.arrived)
        this.#failure ??= new Error(`packet ${number} came in place of ${this.arrived}`);
      this.onArrival?.(number);
    }
    if (this.#receipts && this.arrived - this.#receipted >= ACK_EVERY) {
      this.#receipted = this.arrived;
      const ack = create(ControlRequestSchema, {
        action: ControlAction.ACK,
        flow: { ack: BigInt(this.arrived) },
      });
      this.#receipts.write(writeFrames([{ body: toBinary(ControlRequestSchema, ack) }]));
    }
  }

  #hear(messages: Uint8Array[]): void {
    if (this.#awaitedSessions === 0) return;
    for (const message of messages) {
      if (fromBinary(ControlResponseSchema, message).action === ControlAction.HANDOFF_CUTOVER)
        this.#awaitedSessions--;
    }
  }

  #open(
    session: ClientHttp2Session,
    { method, run, step, token }: Record<"method" | "run" | "step" | "token", string>,
    onMessages: (messages: Uint8Array[]) => void,
  ): ClientHttp2Stream {
    const stream = session.request({
      ":method": "POST",
      ":path": `/transport.v1.TransportConnectorService/${method}`,
      "content-type": "application/grpc",
      te: "trailers",
      authorization: `Bearer ${token}`,
      "storyrun-name": run,
      "current-step-id": step,
    });
    const frames = new FrameReader(2 ** 20);
    const fail = (cause: string): void => {
      this.#failure ??= new Error(`${method} of step ${step} ended: ${cause}`);
      this.changed.notify();
    };
    stream.on("data", (chunk: Buffer) => {
      const messages: Uint8Array[] = [];
      frames.read(chunk, messages);
      onMessages(messages);
      this.changed.notify();
    });
    stream.on("trailers", (trailers) => fail(String(trailers["grpc-message"])));
    stream.on("error", (error) => fail(error.message)).on("close", () => fail("closed"));
    this.#streams.push(stream);
    return stream;
  }
}

export function dial({ url }: Target): ClientHttp2Session {
  const session = connect(url, { maxSessionMemory: 256, settings: { initialWindowSize: 512 * 1024 } });
  session.on("connect", () => session.setLocalWindowSize(8 * 1024 * 1024));
  return session.on("error", (error) => console.error(error.message));
}
