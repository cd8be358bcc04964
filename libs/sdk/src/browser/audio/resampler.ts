/** Zero crossings of the filter on each side. With 16, what would alias into speech is over 60 dB down. */
const ZERO_CROSSINGS = 16;
/** The filter's edge, as a share of the highest frequency that the lower rate can hold. */
const BANDWIDTH = 0.9;
/** Values of the filter between two zero crossings. */
const STEPS = 512;

let kernel: Float32Array | undefined;

/** One side of a sinc under a Blackman window. */
function makeKernel(): Float32Array {
  return Float32Array.from({ length: ZERO_CROSSINGS * STEPS }, (_, index) => {
    const x = (Math.PI * index) / STEPS;
    const window = 0.42 + 0.5 * Math.cos(x / ZERO_CROSSINGS) + 0.08 * Math.cos((2 * x) / ZERO_CROSSINGS);
    return index === 0 ? 1 : (window * Math.sin(x)) / x;
  });
}

/**
 * Changes the sample rate of a stream that comes in pieces. It holds the last few samples, so the pieces join without a
 * click and the output is late by a millisecond or two. Web Audio cannot do this: it converts each buffer on its own, and
 * Firefox connects no microphone to a context of another rate.
 */
export class Resampler {
  readonly fromHz: number;
  readonly #toHz: number;
  /** Zero crossings of the filter for each input sample. */
  readonly #cutoff: number;
  /** How many input samples on each side go into one of the output. */
  readonly #reach: number;
  #held: Float32Array;
  /** Where in `#held` the next output lies, times `#toHz`. A whole number, so that it never drifts. */
  #position: number;

  constructor(fromHz: number, toHz: number) {
    this.fromHz = fromHz;
    this.#toHz = toHz;
    this.#cutoff = BANDWIDTH * Math.min(1, toHz / fromHz);
    this.#reach = Math.ceil(ZERO_CROSSINGS / this.#cutoff);
    this.#held = new Float32Array(this.#reach);
    this.#position = this.#reach * toHz;
  }

  convert(samples: Float32Array): Float32Array {
    const toHz = this.#toHz;
    if (this.fromHz === toHz) return samples;
    const input = new Float32Array(this.#held.length + samples.length);
    input.set(this.#held);
    input.set(samples, this.#held.length);
    const count = Math.max(
      0,
      Math.ceil(((input.length - this.#reach) * toHz - this.#position) / this.fromHz),
    );
    const output = new Float32Array(count).map((_, index) =>
      this.#sampleAt(input, (this.#position + index * this.fromHz) / toHz),
    );
    this.#position += count * this.fromHz;
    const used = Math.floor(this.#position / toHz) - this.#reach;
    this.#held = input.slice(used);
    this.#position -= used * toHz;
    return output;
  }

  #sampleAt(input: Float32Array, at: number): number {
    kernel ??= makeKernel();
    const scale = this.#cutoff * STEPS;
    let sum = 0;
    for (let index = Math.ceil(at - this.#reach); index <= at + this.#reach; index++)
      sum += (input[index] ?? 0) * (kernel[Math.round(Math.abs(index - at) * scale)] ?? 0);
    return sum * this.#cutoff;
  }
}
