import type { AudioFrame } from "weir";

export const FRAME_MS = 20;

/** Cuts mono 16-bit audio into frames. Its chunks may end anywhere, even in the middle of a sample. */
export async function* framesOf(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  sampleRateHz: number,
): AsyncGenerator<AudioFrame> {
  const size = (sampleRateHz * FRAME_MS * 2) / 1000;
  const format = { sampleRateHz, channels: 1, codec: "pcm16" };
  let rest = Buffer.alloc(0);
  for await (const chunk of chunks) {
    rest = Buffer.concat([rest, chunk]);
    for (; rest.length >= size; rest = rest.subarray(size)) yield { ...format, pcm: rest.subarray(0, size) };
  }
  if (rest.length >= 2) yield { ...format, pcm: rest.subarray(0, rest.length - (rest.length % 2)) };
}
