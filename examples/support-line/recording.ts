import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import wavefile from "wavefile";
import { z } from "zod";
import { measureWav } from "./wav-length.ts";

/** Mono 16-bit audio, at the rate of the file it came from. */
export interface Recording {
  name: string;
  sampleRateHz: number;
  durationMs: number;
  samples: Int16Array;
}

const PCM = 1;
const FLOAT = 3;
const A_LAW = 6;
const MU_LAW = 7;
const EXTENSIBLE = 0xfffe;
const DEPTHS = new Map([
  [PCM, [8, 16, 24, 32]],
  [FLOAT, [32, 64]],
  [A_LAW, [8]],
  [MU_LAW, [8]],
]);
const CONVERT = "Convert it, for example with: ffmpeg -i INPUT -ac 1 -ar 16000 call.wav";

/** The fields that wavefile leaves untyped. */
const chunksSchema = z.object({
  fmt: z.object({
    audioFormat: z.number(),
    subformat: z.array(z.number()),
    numChannels: z.number(),
    sampleRate: z.number(),
    bitsPerSample: z.number(),
  }),
  data: z.object({ samples: z.instanceof(Uint8Array) }),
});

/** Reads a WAV file, or throws an error that says what is wrong with it. */
export async function readRecording(path: string): Promise<Recording> {
  const refuse = (reason: string): never => {
    throw new Error(`${path} ${reason}`);
  };
  const bytes = await readFile(path).catch(({ code, message }: NodeJS.ErrnoException) => {
    if (code === "ENOENT") return refuse("does not exist.");
    return refuse(code === "EISDIR" ? "is a directory, not a WAV file." : `cannot be read (${message}).`);
  });
  if (bytes.length === 0) refuse("is empty, so it is not a WAV file.");
  if (bytes.toString("latin1", 8, 12) !== "WAVE") refuse(`is not a WAV file. ${CONVERT}`);

  const damaged = "is a damaged or truncated WAV file: its header cannot be read.";
  const measured = measureWav(bytes) ?? refuse(damaged);
  const wav = new wavefile.WaveFile();
  try {
    wav.fromBuffer(measured.bytes);
  } catch {
    // The library's message names its own internals.
    refuse(damaged);
  }
  const { fmt, data } = chunksSchema.parse(wav);
  const { numChannels: channels, sampleRate: sampleRateHz, bitsPerSample: bits } = fmt;
  const encoding = fmt.audioFormat === EXTENSIBLE ? fmt.subformat[0] : fmt.audioFormat;
  if (!DEPTHS.get(encoding ?? 0)?.includes(bits))
    refuse(`is a WAV file, but not mu-law, A-law, or 8, 16, 24 or 32-bit PCM or float. ${CONVERT}`);
  if (channels < 1 || channels > 2) refuse(`has ${channels} channels; a call has 1 or 2. ${CONVERT}`);
  if (sampleRateHz < 8000 || sampleRateHz > 48_000) {
    refuse(`is sampled at ${sampleRateHz} Hz, outside 8000 to 48000 Hz. ${CONVERT}`);
  }
  const { audioBytes, statedBytes, truncated } = measured;
  if (truncated) refuse(`is truncated: it holds ${audioBytes} of its ${statedBytes} bytes of audio.`);
  const blockBytes = (channels * bits) / 8;
  const count = Math.floor(audioBytes / blockBytes);
  if (count === 0) refuse("is a WAV file with no audio in it.");

  // wavefile takes a chunk's padding for audio, and an extensible file's 32-bit floats for integers.
  Object.assign(wav.data, { samples: data.samples.subarray(0, count * blockBytes) });
  if (encoding === FLOAT && wav.bitDepth === "32") {
    Object.assign(wav.fmt, { audioFormat: FLOAT });
    wav.fromBuffer(wav.toBuffer());
  }
  if (encoding === A_LAW) wav.fromALaw();
  if (encoding === MU_LAW) wav.fromMuLaw();
  const depth = encoding === A_LAW || encoding === MU_LAW ? 16 : bits;
  const scale = { zero: depth === 8 ? 128 : 0, full: encoding === FLOAT ? 1 : 2 ** (depth - 1) };
  const samples = mixDown(wav.getSamples(true, Float32Array), channels, scale);
  return {
    name: basename(path),
    sampleRateHz,
    durationMs: Math.round((count * 1000) / sampleRateHz),
    samples,
  };
}

function mixDown(
  interleaved: ArrayLike<number>,
  channels: number,
  scale: { zero: number; full: number },
): Int16Array {
  return new Int16Array(interleaved.length / channels).map((_, index) => {
    const left = interleaved[index * channels] ?? 0;
    const right = interleaved[index * channels + channels - 1] ?? 0;
    const level = ((left + right) / 2 - scale.zero) / scale.full;
    return Math.max(-32_768, Math.min(32_767, Math.round(level * 32_768)));
  });
}
