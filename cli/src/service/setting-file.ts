import { readSmallFile, TOO_LARGE } from "@weir/documents/file-size";

/** Reads the file that a flag or variable names, and says which if that fails. */
export async function readSettingFile(setting: string, path: string): Promise<string> {
  const content = await readSmallFile(path).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`Cannot read ${path} (${error.code}), which ${setting} names.`);
  });
  if (content !== undefined) return content;
  throw new Error(`${path}, which ${setting} names, ${TOO_LARGE}.`);
}
