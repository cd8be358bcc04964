// What a benchmark reads of a process. Linux only.
import { readFileSync } from "node:fs";
import type { TestProcess } from "../launcher/process.ts";

/** Buffers take a second collection. */
const HEAP_PROBE = `let n = 0;
  process.on("SIGUSR2", () => {
    gc();
    gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    console.log("heap", ++n, heapUsed + arrayBuffers, "bytes");
  });`;

/** NODE_OPTIONS that make a process answer `liveHeap`. */
export const HEAP_OPTIONS: string = `--expose-gc --import=data:text/javascript,${encodeURIComponent(HEAP_PROBE)}`;

const asked = new WeakMap<TestProcess, number>();

/** Heap and buffers in use after a collection, in bytes. */
export async function liveHeap(child: TestProcess): Promise<number> {
  const round = (asked.get(child) ?? 0) + 1;
  asked.set(child, round);
  child.signal("SIGUSR2");
  return Number((await child.printed(new RegExp(`^heap ${round} (\\d+) bytes`, "m")))[1]);
}

export function residentBytes(pid: number | undefined): number {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) * 1024;
}

/** User and system time so far. The kernel counts it in hundredths of a second. */
export function cpuSeconds(pid: number | undefined): number {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1)?.split(" ") ?? [];
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

/** The process and all that it started. */
export function familyOf(pid: number | undefined): number[] {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
  return [Number(pid), ...children.flatMap((child) => familyOf(Number(child)))];
}
