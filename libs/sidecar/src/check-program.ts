import { access, constants, stat } from "node:fs/promises";
import { delimiter, join } from "node:path";

/** Where `spawn` looks when there is no PATH. */
const DEFAULT_PATH = "/usr/bin:/bin";

/** Throws unless `spawn` would find `program` as a file that this user may execute. */
export async function checkProgram(program: string): Promise<void> {
  const paths = program.includes("/")
    ? [program]
    : (process.env.PATH ?? DEFAULT_PATH).split(delimiter).map((directory) => join(directory, program));
  let problem = "There is no such program.";
  for (const path of paths) {
    try {
      if (!(await stat(path)).isFile()) continue;
      problem = "It is not executable.";
      return await access(path, constants.X_OK);
    } catch {
      // A later directory of PATH may have it.
    }
  }
  throw new Error(`Cannot start ${JSON.stringify(program)}. ${problem}`);
}
