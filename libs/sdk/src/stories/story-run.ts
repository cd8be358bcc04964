import type { WaitOptions } from "../streams/client/stream-run.ts";
import type { StoryRunState } from "./state.ts";

/** A path, a `file:` URL, or a file's YAML or JSON with the name to use in messages. */
export type DefinitionFile =
  string | { readonly href: string } | { name: string; content: string | Uint8Array };

export interface Applied {
  /** `namespace` is empty except for a Story. */
  applied: { kind: string; namespace: string; name: string }[];
  /** Each as `file:line: message`. */
  warnings: string[];
}

export interface RunStoryOptions {
  /** By default, the Story's name and a random suffix. */
  name?: string;
  /** The Story's namespace, and so the run's. By default `default`. */
  namespace?: string;
  /** What templates read as `inputs`. */
  inputs?: Record<string, unknown>;
}

export interface ListStoryRunsOptions {
  /** By default, every namespace. */
  namespace?: string;
  /** Keeps the runs whose name or Story contains this text. */
  search?: string;
  /** By default 100. */
  limit?: number;
}

export interface RecordingOptions extends WaitOptions {
  /** By default, every step. */
  step?: string;
}

export interface StepTokenOptions extends WaitOptions {
  /** In milliseconds, or a duration such as `5m`, from a second to a day. By default 15 minutes. */
  expiresIn?: number | string;
}

export interface TailOptions extends WaitOptions {
  /** Keeps the packets that this step sends or is offered. By default, every step's. */
  step?: string;
  /** By default 20, and at most 200. */
  maxPerSecond?: number;
}

/** A packet as its sender sent it, less media bytes, inputs and `recording.redactFields`. */
export interface TailedPacket {
  /** In ISO 8601. */
  time: string;
  /** Its sender. */
  step: string;
  kind: "audio" | "video" | "binary" | "data";
  /** In bytes. */
  size: number;
  metadata: Record<string, string>;
  /** With `truncated`, the start of its JSON text, or absent. */
  payload?: Record<string, unknown> | string;
  truncated?: true;
}

/** `listening` comes first, and again after a reconnect. What was sent before it is neither shown nor counted. */
export type TailEvent =
  { type: "listening" } | { type: "packet"; packet: TailedPacket } | { type: "skipped"; count: number };

/** A handle on one run. Its methods reject with `not_found` for a run that does not exist. */
export interface StoryRun {
  readonly name: string;
  readonly namespace: string;
  /** The run's phase, and each step's connection and counts. */
  state(options?: WaitOptions): Promise<StoryRunState>;
  /** Stops the run's sources. The run ends once its buffers have drained, which this does not wait for. */
  cancel(options?: WaitOptions): Promise<StoryRunState>;
  /**
   * Ends the output of the run's sources, as if each had called `output.end()`. The later steps finish their input,
   * and the run succeeds when all have ended, which this does not wait for.
   */
  finish(options?: WaitOptions): Promise<StoryRunState>;
  /**
   * A token with which a browser connects as one step of this run, and can do nothing else. It ends no later than this
   * client's own token. Rejects with `not_found` for an unknown step, and `failed_precondition` if the run has ended.
   *
   * ```ts
   * response.json({ url: weir.url, token: await run.stepToken("caller", { expiresIn: "5m" }) });
   * ```
   */
  stepToken(step: string, options?: StepTokenOptions): Promise<string>;
  /** The packets that the `recording` settings kept, oldest first. */
  recording(options?: RecordingOptions): AsyncIterable<Record<string, unknown>>;
  /** A sample of the packets sent from now on, until the run ends. Delivery never waits for it. */
  tail(options?: TailOptions): AsyncIterable<TailEvent>;
}
