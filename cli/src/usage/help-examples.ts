import type { Command } from "commander";

/** Ends a command's `--help` with command lines to copy. */
export function addExamples(command: Command, lines: readonly string[]): void {
  const heading = lines.length === 1 ? "Example:" : "Examples:";
  command.addHelpText("after", ["", heading, ...lines.map((line) => `  ${line}`)].join("\n"));
}
