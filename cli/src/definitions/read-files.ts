import type { SourceFile } from "@weir/documents";
import { MAX_FILE_BYTES, readUpTo, sizeProblem } from "@weir/documents/file-size";

const REASONS: Record<string, string> = {
  ENOENT: "does not exist",
  EISDIR: "is a directory. Name the files in it",
  EACCES: "may not be read by this user",
};

/** The bytes of a file that the user named, cut one byte past `maxBytes`. Its reader decodes it, or refuses its size. */
export async function readSourceFile(name: string, maxBytes: number = MAX_FILE_BYTES): Promise<SourceFile> {
  const content = await readUpTo(name, maxBytes).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`${name} ${REASONS[error.code ?? ""] ?? `cannot be read (${error.message})`}.`);
  });
  return { name, content };
}

/** Reads them one by one, and stops once they are known to be too many or too large for their reader. */
export async function readSourceFiles(names: readonly string[]): Promise<SourceFile[]> {
  const files = [...new Set(names)].map((name): SourceFile => ({ name, content: new Uint8Array() }));
  let bytesLeft = sizeProblem(files) ? -1 : MAX_FILE_BYTES;
  for (const file of files) {
    if (bytesLeft < 0) break;
    file.content = (await readSourceFile(file.name, bytesLeft)).content;
    bytesLeft -= file.content.length;
  }
  return files;
}
