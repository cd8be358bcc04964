import { useEffect, useState } from "react";
import { NO_TIMEOUT, storyRuns } from "../api/clients.ts";

const PER_SECOND = 5;
const KEPT = 50;
const RETRY_MS = 2_000;

export interface SampledPacket {
  number: number;
  time: string;
  step: string;
  kind: string;
  size: number;
  payload?: Uint8Array;
  metadata?: Uint8Array;
}

export interface Tail {
  /** Newest first. */
  packets: SampledPacket[];
  skipped: number;
  listening: boolean;
  error?: unknown;
}

/** Follows a sample of a step's packets while `active`, through any break in the stream. */
export function useTail(namespace: string, name: string, step: string, active: boolean): Tail {
  const [tail, setTail] = useState<Tail>({ packets: [], skipped: 0, listening: false });
  useEffect(() => {
    if (!active) return undefined;
    const controller = new AbortController();
    const { signal } = controller;
    let retry: number | undefined;
    const follow = async (): Promise<void> => {
      const request = { name: { namespace, name }, step, maxPerSecond: PER_SECOND };
      for await (const { packetJson, skipped } of storyRuns.tailPackets(request, { ...NO_TIMEOUT, signal })) {
        const packet = packetJson ? packetOf(packetJson) : undefined;
        setTail(({ packets, skipped: before }) => ({
          packets: packet
            ? [{ ...packet, number: (packets[0]?.number ?? 0) + 1 }, ...packets].slice(0, KEPT)
            : packets,
          skipped: before + skipped,
          listening: true,
        }));
      }
    };
    const ended = (error: unknown): void => {
      if (signal.aborted) return;
      setTail((before) => ({ ...before, listening: false, error }));
      retry = setTimeout(start, RETRY_MS);
    };
    const start = (): void => {
      follow().then(ended, ended);
    };
    start();
    return () => {
      controller.abort();
      clearTimeout(retry);
    };
  }, [namespace, name, step, active]);
  return tail;
}

function packetOf(json: string): Omit<SampledPacket, "number"> {
  const { time, step, kind, size, payload, metadata, truncated }: Record<string, unknown> = JSON.parse(json);
  const encoder = new TextEncoder();
  return {
    time: new Date(String(time)).toLocaleTimeString(),
    step: String(step),
    kind: String(kind),
    size: Number(size),
    payload: encoder.encode(truncated ? `${payload ?? ""}…` : JSON.stringify(payload)),
    metadata: encoder.encode(JSON.stringify(metadata)),
  };
}
