// A program that writes a WAV file as it records cannot know the length. It states 0, the size of its first block or a
// huge number, and may never come back to correct that.

/** A length from about here on is a placeholder. */
const UNKNOWN_LENGTH = 0x7fff_0000;
const RIFF_HEADER_BYTES = 12;
const CHUNK_HEADER_BYTES = 8;

export interface MeasuredWav {
  /** The file up to the end of its audio, with a header that states the true lengths. */
  bytes: Buffer;
  statedBytes: number;
  audioBytes: number;
  /** The file ends before the audio that its header promises. */
  truncated: boolean;
}

/** Finds how much audio a WAV file really holds. Undefined if it has no data chunk. */
export function measureWav(file: Buffer): MeasuredWav | undefined {
  let at = RIFF_HEADER_BYTES;
  while (at + CHUNK_HEADER_BYTES <= file.length && idAt(file, at) !== "data") at = endOfChunk(file, at);
  if (at + CHUNK_HEADER_BYTES > file.length) return undefined;
  const start = at + CHUNK_HEADER_BYTES;
  const present = file.length - start;
  // RF64 keeps its lengths in a chunk of their own.
  const isLarge = idAt(file, RIFF_HEADER_BYTES) === "ds64" && at >= 36;
  const statedBytes = isLarge ? Number(file.readBigUInt64LE(28)) : sizeAt(file, at);
  const end = start + statedBytes;
  // Some writers leave out the byte that pads an odd length.
  const isTrue = statedBytes <= present && [end, end + (end % 2)].some((next) => holdsOnlyTags(file, next));
  const audioBytes = isTrue ? statedBytes : present;

  const bytes = Buffer.concat([file.subarray(0, start + audioBytes), Buffer.alloc(audioBytes % 2)]);
  if (isLarge) bytes.write("RIFF");
  const write = isBigEndian(file) ? "writeUInt32BE" : "writeUInt32LE";
  bytes[write](bytes.length - CHUNK_HEADER_BYTES, 4);
  bytes[write](audioBytes, at + 4);
  return { bytes, statedBytes, audioBytes, truncated: statedBytes > present && statedBytes < UNKNOWN_LENGTH };
}

/** Whether what follows `at` is nothing, another chunk or an ID3 tag, and so not more audio. */
function holdsOnlyTags(file: Buffer, at: number): boolean {
  const left = file.length - at;
  if (left <= 0) return true;
  const id = idAt(file, at);
  if ((id.startsWith("TAG") && left === 128) || ["ID3\x02", "ID3\x03", "ID3\x04"].includes(id)) return true;
  return left >= CHUNK_HEADER_BYTES && /^[\w ]{4}$/.test(id) && sizeAt(file, at) <= left - CHUNK_HEADER_BYTES;
}

function endOfChunk(file: Buffer, at: number): number {
  const size = sizeAt(file, at);
  return at + CHUNK_HEADER_BYTES + size + (size % 2);
}

function idAt(file: Buffer, at: number): string {
  return file.toString("latin1", at, at + 4);
}

function sizeAt(file: Buffer, at: number): number {
  return isBigEndian(file) ? file.readUInt32BE(at + 4) : file.readUInt32LE(at + 4);
}

function isBigEndian(file: Buffer): boolean {
  return idAt(file, 0) === "RIFX";
}
