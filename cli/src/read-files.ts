import { readFile } from "node:fs/promises";
import type { SourceFile } from "@weir/documents";

const REASONS: Record<string, string> = {
  ENOENT: "does not exist",
  EISDIR: "is a directory. Name the files in it",
  EACCES: "may not be read by this user",
};

/** The bytes of a file that the user named. Decoding is left to its reader. */
export async function readSourceFile(name: string): Promise<SourceFile> {
  const content = await readFile(name).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`${name} ${REASONS[error.code ?? ""] ?? `cannot be read (${error.message})`}.`);
  });
  return { name, content };
}

export function readSourceFiles(names: readonly string[]): Promise<SourceFile[]> {
  return Promise.all([...new Set(names)].map(readSourceFile));
}
