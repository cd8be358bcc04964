import { describeLongInteger, longIntegerIn } from "@weir/documents/long-integers";
import { warn } from "./platform.ts";

const warned = new Set<string>();

/**
 * Warns, once for each `receiver`, that parsed JSON holds a rounded integer. `textField` is where its exact text is,
 * and `root` what the user calls the value.
 */
export function warnOfLongInteger(receiver: string, value: unknown, textField: string, root: string): void {
  const found = longIntegerIn(value);
  if (!found || warned.has(receiver)) return;
  warned.add(receiver);
  warn(
    `${receiver}: ${describeLongInteger(found, root)}. Read the exact JSON from ${textField}, or have the sender put the number in quotes.`,
    "WEIR_LONG_INTEGER",
  );
}
