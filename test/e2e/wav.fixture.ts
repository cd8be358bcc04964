/** Silence and a 400 Hz tone in turn, starting with silence, each for so many milliseconds. */
export function tones(rate: number, spansMs: readonly number[], level: number = 0.3): number[] {
  return spansMs.flatMap((ms, span) =>
    Array.from({ length: Math.round((rate * ms) / 1000) }, (_, index) =>
      span % 2 === 0 ? 0 : level * Math.sin((2 * Math.PI * 400 * index) / rate),
    ),
  );
}

export interface WavFormat {
  channels?: number;
  bits?: number;
  /** 1 is PCM and 3 is float. */
  encoding?: number;
  extensible?: boolean;
}

/** A WAV file of levels from -1 to 1, written without the library that the example reads it with. */
export function wavOf(levels: ArrayLike<number>, rate: number, format: WavFormat = {}): Buffer {
  const { channels = 1, bits = 16, encoding = 1, extensible = false } = format;
  const width = bits / 8;
  const data = Buffer.alloc(levels.length * channels * width);
  for (let offset = 0; offset < data.length; offset += width) {
    const level = levels[Math.floor(offset / width / channels)] ?? 0;
    if (encoding === 3) data[bits === 32 ? "writeFloatLE" : "writeDoubleLE"](level, offset);
    else if (bits === 8) data.writeUInt8(128 + Math.round(level * 127), offset);
    else data.writeIntLE(Math.round(level * (2 ** (bits - 1) - 1)), offset, width);
  }
  const fmt = Buffer.alloc(extensible ? 40 : 16);
  fmt.writeUInt16LE(extensible ? 0xfffe : encoding, 0);
  fmt.writeUInt16LE(channels, 2);
  fmt.writeUInt32LE(rate, 4);
  fmt.writeUInt32LE(rate * channels * width, 8);
  fmt.writeUInt16LE(channels * width, 12);
  fmt.writeUInt16LE(bits, 14);
  if (extensible) {
    fmt.writeUInt16LE(22, 16);
    fmt.writeUInt16LE(bits, 18);
    fmt.writeUInt16LE(encoding, 24);
    fmt.write("000000001000800000aa00389b71", 26, "hex");
  }
  return chunk("RIFF", Buffer.concat([Buffer.from("WAVE"), chunk("fmt ", fmt), chunk("data", data)]));
}

function chunk(id: string, body: Buffer): Buffer {
  const head = Buffer.from(`${id}size`);
  head.writeUInt32LE(body.length, 4);
  return Buffer.concat([head, body, Buffer.alloc(body.length % 2)]);
}
