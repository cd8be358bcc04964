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

export interface StoryRun {
  name: string;
  namespace: string;
}
