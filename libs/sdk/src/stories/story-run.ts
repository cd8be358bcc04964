import type { WaitOptions } from "../streams/stream-run.ts";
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

/** A handle on one run. Its methods reject with `not_found` for a run that does not exist. */
export interface StoryRun {
  readonly name: string;
  readonly namespace: string;
  /** The run's phase, and each step's connection and counts. */
  state(options?: WaitOptions): Promise<StoryRunState>;
  /** Stops the run's sources. The run ends once its buffers have drained, which this does not wait for. */
  cancel(options?: WaitOptions): Promise<StoryRunState>;
  /** The packets that the `recording` settings kept, oldest first. */
  recording(options?: RecordingOptions): AsyncIterable<Record<string, unknown>>;
}
