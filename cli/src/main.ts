import { messageOf } from "@weir/tasks";
import { CommanderError } from "commander";
import { buildProgram } from "./program.ts";
import { printable } from "./table.ts";

const FAILURE = 1;
const WRONG_USAGE = 2;

// A reader that has seen enough, such as `head`, is no reason to fail or to stop a server.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  const args = process.argv.slice(2);
  const program = await buildProgram(args);
  await program.parseAsync(args, { from: "user" });
} catch (error) {
  if (error instanceof CommanderError) {
    // Commander has printed it.
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else {
    // A message may quote a name that someone else chose.
    console.error(`error: ${messageOf(error).replace(/[^\n\t]+/g, printable)}`);
    process.exitCode = FAILURE;
  }
}
