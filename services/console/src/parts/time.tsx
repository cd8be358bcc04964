import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";
import type { ReactNode } from "react";

/** In the reader's zone, with the date unless it is today. */
export function Time({ at }: { at: Timestamp | undefined }): ReactNode {
  if (!at) return <span className="muted">–</span>;
  const date = timestampDate(at);
  const today = date.toDateString() === new Date().toDateString();
  return (
    <time dateTime={date.toISOString()} title={date.toISOString()}>
      {today ? date.toLocaleTimeString() : date.toLocaleString()}
    </time>
  );
}
