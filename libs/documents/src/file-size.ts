// This file loads no parser, so the SDK can use it without paying for one.
import { closeSync, createReadStream, openSync, readSync } from "node:fs";
import type { Problem } from "./problem.ts";
import type { SourceFile } from "./source-file.ts";

const MAX_MIB = 4;
/** Of one file, and of the files of one set. Room for several Stories of the largest size. */
export const MAX_FILE_BYTES: number = MAX_MIB * 2 ** 20;
const MAX_FILES = 1000;

export const TOO_LARGE: string = `is larger than ${MAX_MIB} MiB`;
export const SPLIT = "Apply them in several smaller sets.";

/** Why `files` are too many or too large to be read at all. */
export function sizeProblem(files: readonly SourceFile[]): Problem | undefined {
  const refuse = (message: string): Problem => ({ file: files.at(-1)?.name ?? "", line: 1, message });
  if (files.length > MAX_FILES)
    return refuse(`there are ${files.length} files; the most is ${MAX_FILES}. ${SPLIT}`);
  if (files.reduce((sum, { content }) => sum + content.length, 0) <= MAX_FILE_BYTES) return undefined;
  return refuse(
    files.length === 1
      ? `the file ${TOO_LARGE}. Split it into several files.`
      : `the files hold more than ${MAX_MIB} MiB together. ${SPLIT}`,
  );
}

/**
 * The bytes of a file. Reading stops one byte past `most`, because a device or a pipe may have no end,
 * so the caller must refuse a result that is longer than `most`.
 */
export async function readUpTo(path: string, most: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of createReadStream(path, { end: most })) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** The text of a key, a certificate or a setting, or undefined if the file has more than `MAX_FILE_BYTES`. */
export async function readSmallFile(path: string): Promise<string | undefined> {
  const bytes = await readUpTo(path, MAX_FILE_BYTES);
  return bytes.length <= MAX_FILE_BYTES ? bytes.toString() : undefined;
}

/** `readSmallFile`, for a caller that cannot wait. */
export function readSmallFileSync(path: string): string | undefined {
  const bytes = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  const file = openSync(path, "r");
  try {
    let length = 0;
    for (let read = 1; read > 0 && length <= MAX_FILE_BYTES; length += read)
      read = readSync(file, bytes, length, bytes.length - length, null);
    return length <= MAX_FILE_BYTES ? bytes.toString("utf8", 0, length) : undefined;
  } finally {
    closeSync(file);
  }
}
