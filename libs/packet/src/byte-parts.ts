import { joinBytes } from "./platform.ts";

/** Each part costs some 250 bytes beside its own, so this many in a row are joined into one. */
const LOOSE_PARTS = 256;

/**
 * Bytes that arrive in parts, until they are wanted whole. A peer chooses the size of the parts, and even if each is one
 * byte, they take about twice their length in memory.
 */
export class ByteParts {
  length = 0;
  #parts: Uint8Array[] = [];
  #loose = 0;

  add(part: Uint8Array): void {
    if (part.length === 0) return;
    this.#parts.push(part);
    this.length += part.length;
    if (++this.#loose < LOOSE_PARTS) return;
    this.#parts.push(joinBytes(this.#parts.splice(-LOOSE_PARTS)));
    this.#loose = 0;
  }

  /** All that was added, which leaves it empty. A single part is not copied. */
  take(): Uint8Array {
    const [first] = this.#parts;
    const whole = first?.length === this.length ? first : joinBytes(this.#parts);
    this.#parts = [];
    this.#loose = 0;
    this.length = 0;
    return whole;
  }
}
