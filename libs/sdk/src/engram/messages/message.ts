import type { ControlCommand, DirectiveHandler } from "../control/directive.ts";
import type { EngramSettings } from "../settings.ts";
import type { StructuredError } from "./structured-error.ts";

export interface AudioFrame {
  pcm: Uint8Array;
  /** 8000 to 192000. */
  sampleRateHz: number;
  /** 1 to 8. */
  channels: number;
  codec?: string;
  timestampMs?: number;
}

/** An encoded frame names its `codec`; a `raw` one gives its `width` and `height`. */
export interface VideoFrame {
  payload: Uint8Array;
  codec?: string;
  width?: number;
  height?: number;
  raw?: boolean;
  timestampMs?: number;
}

export interface BinaryFrame {
  /** Up to 64 MiB. A large one travels in chunks, and arrives whole. */
  payload: Uint8Array;
  /** By default `application/octet-stream`. */
  mimeType?: string;
  timestampMs?: number;
}

export interface TransportDescriptor {
  name: string;
  kind?: string;
  mode?: string;
  typedConfig?: { transportRef?: string; modeReason?: string };
}

/** It needs a frame (at most one of `audio`, `video` and `binary`), `payload`, `error`, `inputs` or `transports`. */
export interface Message {
  audio?: AudioFrame;
  video?: VideoFrame;
  binary?: BinaryFrame;
  /** A JSON object. Templates read it as `packet`. */
  payload?: Record<string, unknown>;
  /** Travels as the payload of a message of kind `error`. On arrival, all three are set. */
  error?: StructuredError;
  /** A JSON object. On arrival it is the step's evaluated `runtime`, else its `with`, else what the sender put here. */
  inputs?: Record<string, unknown>;
  transports?: TransportDescriptor[];
  metadata?: Record<string, string>;
  /** Such as `data`, `hook` or `error`. */
  kind?: string;
  messageId?: string;
  timestampMs?: number;
  /** Packets of one partition stay in order under `ordering: per_partition`. */
  partition?: string;
  /** `false` keeps the message from being discarded by an interrupt. */
  interruptible?: boolean;
}

export interface InboundMessage extends Message {
  metadata: Record<string, string>;
  /** `payload` as JSON text. It has the digits of a 64-bit id, which a number in `payload` rounds. */
  readonly payloadJson?: string;
  /** Its number in this step's stream, or in its partition; 0 when delivery is neither ordered nor at least once. */
  sequence: number;
  /**
   * Aborts when an interrupt overtakes this message, even after `done()`, and when the handler is stopped. Stop
   * working on the message then: what the engram sends from then on counts as new. An interrupted message needs no `done()`.
   */
  readonly signal: AbortSignal;
  /**
   * Says that the engram has finished this message. Under `at_least_once`, a message that is not done
   * comes again when the step reconnects. The receipt waits until everything sent before it is stored.
   */
  done(): void;
}

export interface EngramOutput {
  /** Queues a message, and waits while the queue is full. Throws `canceled` once the run has ended or was finished. */
  send(message: Message): Promise<void>;
  /** Waits until everything sent so far is stored. */
  flush(): Promise<void>;
  /**
   * Says that the step will send no more, and resolves once that and all it sent are stored. The input of the steps
   * that it feeds then ends, and its own goes on. It cannot be undone, and calling it again is harmless.
   *
   * ```ts
   * for await (const frame of microphone) await output.send({ audio: frame });
   * await output.end();
   * ```
   */
  end(): Promise<void>;
}

export interface EngramContext {
  run: string;
  namespace: string;
  step: string;
  /** The step's evaluated `with`. */
  config: Record<string, unknown>;
  /** The run's inputs. */
  inputs: Record<string, unknown>;
  /** Aborts when the engram should return. */
  signal: AbortSignal;
  /** Opens or shuts the step's directions at the gateway. It stays in force across reconnects. */
  control(command: ControlCommand): void;
  /**
   * Discards what waits for these steps, and what they had sent before they were told, and aborts `message.signal` of
   * the messages in their hands. What this engram sends after the call is kept. It resolves when that is stored and
   * the steps have been told, and waits at most 2 s for one that does not answer. It outlasts a reconnect.
   * Throws `not_found` for a step that the Story does not have, and `canceled` once the run has ended.
   *
   * ```ts
   * if (speechBegan) await ctx.interrupt(["llm", "tts", "caller"]);
   * ```
   */
  interrupt(steps: readonly string[]): Promise<void>;
  /**
   * A signal that aborts at the next interrupt that names this step, and when the handler is stopped. It is for work
   * that no interruptible message began, such as a greeting.
   *
   * ```ts
   * const signal = ctx.nextInterrupt();
   * for (const audio of greeting) if (!signal.aborted) await output.send({ audio });
   * ```
   */
  nextInterrupt(): AbortSignal;
}

/** Runs once. Reconnects happen underneath it. */
export type EngramHandler = (
  input: AsyncIterable<InboundMessage>,
  output: EngramOutput,
  ctx: EngramContext,
) => unknown;

export interface EngramOptions extends Partial<EngramSettings> {
  run: string;
  step: string;
  /** By default `default`. */
  namespace?: string;
  /** Stops the engram: its input ends and `ctx.signal` aborts. */
  signal?: AbortSignal;
  onDirective?: DirectiveHandler;
}
