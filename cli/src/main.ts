import { messageOf } from "@weir/tasks";
import { printable } from "./output/printable.ts";

const FAILURE = 1;

// A reader that has seen enough, such as `head`, is no reason to fail or to stop a server.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  const args = process.argv.slice(2);
  const reported =
    args[0] === "agent" && (await (await import("./agent/agent-report.ts")).reportQuickly(args.slice(1)));
  if (!reported) await (await import("./program.ts")).runProgram(args);
} catch (error) {
  // A message may quote a name that someone else chose.
  console.error(`error: ${messageOf(error).replace(/[^\n\t]+/g, printable)}`);
  process.exitCode = FAILURE;
}
