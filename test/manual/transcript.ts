export interface Exchange {
  /** Undefined for further output of a command that is still running. */
  command: string | undefined;
  output: string;
}

/** Cuts a `console` block into its `$ ` commands, each with the output stated below it. */
export function exchanges(transcript: string): Exchange[] {
  return transcript.split(/^(?=\$ )/m).map((part) => {
    const [typed = "", command] = /^\$ (.*)\n/.exec(part) ?? [];
    return { command, output: part.slice(typed.length) };
  });
}

/** Matches the whole of an output. `…` stands for any text, and a table's columns may have any width. */
export function outputPattern(stated: string): RegExp {
  const source = stated
    .replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")
    .replace(/ +/g, " +")
    .replaceAll("…", "[^]*");
  return new RegExp(`^${source}$`);
}
