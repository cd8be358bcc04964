import { readFile } from "node:fs/promises";

/** Reads the file that a flag or variable names, and says which if that fails. */
export function readSettingFile(setting: string, path: string): Promise<string> {
  return readFile(path, "utf8").catch((error: NodeJS.ErrnoException) => {
    throw new Error(`Cannot read ${path} (${error.code}), which ${setting} names.`);
  });
}
