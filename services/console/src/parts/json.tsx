import type { ReactNode } from "react";
import { shortened, sizeOf } from "./format.ts";

const LINE_LENGTH = 100;
/** A checkpoint can hold megabytes, and laying them out would freeze the page. */
const MOST_BYTES = 100_000;

/** A long value unfolds. */
export function Json({ bytes }: { bytes: Uint8Array | undefined }): ReactNode {
  if (!bytes?.length) return <span className="muted">–</span>;
  const text = new TextDecoder().decode(bytes.subarray(0, MOST_BYTES));
  if (text.length <= LINE_LENGTH) return <code className="json">{text}</code>;
  return (
    <details>
      <summary>
        <code className="json">{shortened(text, LINE_LENGTH)}</code>
      </summary>
      <pre>{indented(text)}</pre>
      {bytes.length > MOST_BYTES && <p className="muted">The start of {sizeOf(bytes.length)}.</p>}
    </details>
  );
}

/** Unless parsing would change it, as it does a very large number. */
function indented(text: string): string {
  try {
    const value: unknown = JSON.parse(text);
    return JSON.stringify(value) === text ? JSON.stringify(value, null, 2) : text;
  } catch {
    // A dead letter's body need not be JSON, and a long value is cut short.
    return text;
  }
}
