import { readUpTo } from "@weir/documents/file-size";

/** Room for a long chain of certificates, or a bundle of every public authority's. */
const MAX_MIB = 4;

/** Reads the file that a flag or variable names, and says which if that fails. */
export async function readSettingFile(setting: string, path: string): Promise<string> {
  const content = await readUpTo(path, MAX_MIB * 2 ** 20).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`Cannot read ${path} (${error.code}), which ${setting} names.`);
  });
  if (content.length <= MAX_MIB * 2 ** 20) return content.toString();
  throw new Error(`${path}, which ${setting} names, is larger than ${MAX_MIB} MiB.`);
}
