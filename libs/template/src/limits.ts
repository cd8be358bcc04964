/** The same as BubuStack's, so that a Story fits both. */
export const MAX_OUTPUT_BYTES = 65_536;

/** A render holds up every other run of its hub. Processor time, so that a busy or paused host fails none. */
export const MAX_RENDER_MS = 500;

/** Twice what a template may print, which bounds the time to compile one. */
export const MAX_SOURCE_LENGTH = 2 * MAX_OUTPUT_BYTES;

/** Enough to loop over the largest packet a few times. It ends a loop of cheap steps before the clock does. */
export const MAX_STEPS = 1_000_000;

/** Of blocks, expressions and data alike: far below what the call stack holds. */
export const MAX_NESTING = 100;

/** NATS's default message size: a larger value could not be sent anywhere. */
const MAX_VALUE_SIZE = 1_048_576;

/** Functions whose result can dwarf their arguments call this before they allocate. */
export function checkSize(size: number): void {
  if (size > MAX_VALUE_SIZE) throw new Error(`the result is larger than ${MAX_VALUE_SIZE} bytes`);
}

export function checkNesting(depth: number): void {
  if (depth > MAX_NESTING) throw new Error(`nested more than ${MAX_NESTING} levels deep`);
}

export function checkOutput(text: string): string {
  // A UTF-16 unit is at most three bytes, so most texts need no counting.
  if (text.length * 3 > MAX_OUTPUT_BYTES && Buffer.byteLength(text) > MAX_OUTPUT_BYTES) throw outputTooLong();
  return text;
}

export function outputTooLong(): Error {
  return new Error(`the output is longer than ${MAX_OUTPUT_BYTES} bytes`);
}
