import { Command } from "commander";
import { expect, test } from "vitest";
import { COMMANDS } from "./program.ts";

function* withSubcommands(command, path) {
  yield { command, path };
  for (const child of command.commands) yield* withSubcommands(child, `${path} ${child.name()}`);
}

test.each(Object.keys(COMMANDS))(
  "the help of weir %s and of each subcommand has an example",
  async (name) => {
    const top = new Command("weir").enablePositionalOptions().command(name);
    (await COMMANDS[name].load()).define(top);
    for (const { command, path } of withSubcommands(top, `weir ${name}`)) {
      let help = "";
      const writeOut = (text) => {
        help += text;
      };
      command.configureOutput({ writeOut }).outputHelp();
      expect(help.split(/\nExamples?:\n/)[1] ?? "", path).toContain(path);
    }
  },
);
