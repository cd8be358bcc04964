import { stringifyExactly } from "@weir/documents/long-integers";
import type { LoggedSignal, TailedPacket } from "@weir/sdk";
import { printable, printableJson } from "../output/printable.ts";
import { sizeOf } from "../output/story-run-report.ts";

/** One line of `weir tail`, as `--json` prints it. */
export type TailLine =
  | { type: "packet"; packet: TailedPacket }
  | { type: "signal"; stream: string; signal: LoggedSignal }
  | { type: "skipped"; count: number };

const MAX_PREVIEW_LENGTH = 200;

export function formatLine(line: TailLine, json: boolean): string {
  return json ? printableJson(line) : printable(cellsOf(line).filter(Boolean).join("  "));
}

function cellsOf(line: TailLine): (string | undefined)[] {
  switch (line.type) {
    case "packet": {
      const { time, step, kind, size, metadata, payload } = line.packet;
      return [clockOf(time), "packet", step, kind, sizeOf(size), metadata.type, preview(payload)];
    }
    case "signal": {
      const { publishedAt, type, payload } = line.signal;
      return [clockOf(publishedAt.toISOString()), "signal", line.stream, type, preview(payload)];
    }
    case "skipped":
      return [`(${line.count} skipped)`];
  }
}

function clockOf(time: string): string {
  return time.slice(time.indexOf("T") + 1);
}

function preview(payload: unknown): string | undefined {
  if (payload === undefined) return undefined;
  const text = typeof payload === "string" ? payload : stringifyExactly(payload);
  return text.length > MAX_PREVIEW_LENGTH ? `${text.slice(0, MAX_PREVIEW_LENGTH - 1)}…` : text;
}
