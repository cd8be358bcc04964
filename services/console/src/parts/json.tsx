import type { ReactNode } from "react";
import { shortened, sizeOf } from "./format.ts";

const LINE_LENGTH = 100;
/** A checkpoint can hold megabytes, and laying them out would freeze the page. */
const MOST_BYTES = 100_000;

/** Shows the text as it was stored, since parsing would round large numbers. A long one unfolds. */
export function Json({ bytes }: { bytes: Uint8Array | undefined }): ReactNode {
  if (!bytes?.length) return <span className="muted">–</span>;
  const text = new TextDecoder().decode(bytes.subarray(0, MOST_BYTES));
  if (text.length <= LINE_LENGTH) return <code className="json">{text}</code>;
  return (
    <details>
      <summary>
        <code className="json">{shortened(text, LINE_LENGTH)}</code>
      </summary>
      <pre>{text}</pre>
      {bytes.length > MOST_BYTES && <p className="muted">The start of {sizeOf(bytes.length)}.</p>}
    </details>
  );
}
