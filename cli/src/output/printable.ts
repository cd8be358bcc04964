import { stringifyExactly } from "@weir/documents/long-integers";

/**
 * Replaces control characters and direction marks. Names and error texts come from other people, and must not
 * be able to send commands to the terminal.
 */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]+/gu, " ");
}

/**
 * JSON that is safe to print to a terminal. `JSON.stringify` alone lets DEL, the C1 controls and direction
 * marks through.
 */
export function printableJson(value: unknown): string {
  return stringifyExactly(value).replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
