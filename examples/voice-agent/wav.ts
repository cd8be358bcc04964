import { readFile, writeFile } from "node:fs/promises";
import wavefile from "wavefile";

/** The first channel of a WAV file, as 16-bit samples at this rate. */
export async function readWav(path: string, sampleRateHz: number): Promise<Uint8Array> {
  const bytes = await readFile(path);
  try {
    const wav = new wavefile.WaveFile(withTrueLength(bytes));
    wav.toBitDepth("16");
    if (!("sampleRate" in wav.fmt && wav.fmt.sampleRate === sampleRateHz)) wav.toSampleRate(sampleRateHz);
    const [samples] = [wav.getSamples()].flat();
    if (!samples?.length) throw new Error("it holds no audio");
    return new Uint8Array(Int16Array.from(samples).buffer);
  } catch (error) {
    throw new Error(
      `${path} cannot be read as a WAV file (${error instanceof Error ? error.message : error}).`,
    );
  }
}

/** A file that was saved from a stream has a header whose sizes are too small. Its audio goes on to the end. */
function withTrueLength(bytes: Buffer): Buffer {
  const start = bytes.indexOf("data", 12) + 8;
  const declared = bytes.readUInt32LE(start - 4);
  const end = start + declared + (declared % 2);
  const isFollowedByChunk =
    end + 8 <= bytes.length && /^[\w ]{4}$/.test(bytes.toString("latin1", end, end + 4));
  if (start < 12 || isFollowedByChunk) return bytes;
  bytes.writeUInt32LE(bytes.length - 8, 4);
  bytes.writeUInt32LE(bytes.length - start, start - 4);
  return bytes;
}

export function writeWav(path: string, pcm: Uint8Array, sampleRateHz: number): Promise<void> {
  const wav = new wavefile.WaveFile();
  wav.fromScratch(1, sampleRateHz, "16", new Int16Array(new Uint8Array(pcm).buffer));
  return writeFile(path, wav.toBuffer());
}
