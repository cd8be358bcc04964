import type { ClientHttp2Session } from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import { dial, Hop, type Target } from "./load.ts";

/** Twice a step's default buffer, so that it is the server that holds the producer back. */
const IN_FLIGHT = 2_000;
const PER_WRITE = 64;
const WARM_UP_MS = 1_000;
const SETTLE_MS = 500;
const FRAME_MS = 20;
/** Each connection carries this many streams, as one engram process that serves several calls would. */
const STREAMS_PER_CONNECTION = 20;

/** Packets a second through one hop, sent as fast as they are taken, until `isOver` says so. */
export async function saturate(
  target: Target,
  isOver: (elapsedMs: number, arrived: number) => boolean,
  metadata?: Record<string, string>,
  pauseAt?: (moment: "warm" | "done") => Promise<void>,
): Promise<number> {
  const signal = AbortSignal.timeout(600_000);
  const session = dial(target);
  const hop = new Hop(session, target, await target.newRun(), metadata);
  const pump = async (done: () => boolean): Promise<void> => {
    while (!done()) {
      await hop.until(() => hop.sent - hop.arrived <= IN_FLIGHT - PER_WRITE, signal);
      hop.send(PER_WRITE);
    }
    await hop.until(() => hop.arrived === hop.sent, signal);
  };
  try {
    await hop.untilConnected(signal);
    const warm = performance.now() + WARM_UP_MS;
    await pump(() => performance.now() > warm);
    await pauseAt?.("warm");
    const [start, before] = [performance.now(), hop.arrived];
    await pump(() => isOver(performance.now() - start, hop.arrived - before));
    const rate = ((hop.arrived - before) * 1_000) / (performance.now() - start);
    await pauseAt?.("done");
    return rate;
  } finally {
    hop.close();
    session.destroy();
  }
}

/** Concurrent streams of 50 packets a second. They stay connected from one trial to the next. */
export class Calls {
  readonly #target: Target;
  readonly #sessions: ClientHttp2Session[] = [];
  readonly #hops: Hop[] = [];

  constructor(target: Target) {
    this.#target = target;
  }

  /** The 99th percentile of latency in milliseconds with `count` streams, from when each packet was due. */
  async p99(count: number, durationMs: number): Promise<number> {
    const signal = AbortSignal.timeout(120_000);
    await this.#resize(count, signal);
    const hops = this.#hops;
    const latencies: number[] = [];
    const start = performance.now() + FRAME_MS;
    // The streams are spread evenly over the 20 ms of a frame, as independent calls are.
    const dueAt = (tick: number): number => start + (tick * FRAME_MS) / count;
    for (const [index, hop] of hops.entries()) {
      const before = hop.sent;
      hop.onArrival = (number): void => {
        const due = dueAt((number - before - 1) * count + index);
        if (due > start + SETTLE_MS) latencies.push(performance.now() - due);
      };
    }
    for (let tick = 0; dueAt(tick) < start + SETTLE_MS + durationMs; await sleep(1)) {
      for (const now = performance.now(); dueAt(tick) <= now; tick++) hops[tick % count]?.send(1);
    }
    for (const hop of hops) await hop.until(() => hop.arrived === hop.sent, signal);
    return Float64Array.from(latencies).sort()[Math.floor(latencies.length * 0.99)] ?? Number.NaN;
  }

  close(): void {
    for (const hop of this.#hops.splice(0)) hop.close();
    for (const session of this.#sessions.splice(0)) session.destroy();
  }

  async #resize(count: number, signal: AbortSignal): Promise<void> {
    for (const hop of this.#hops.splice(count)) hop.close();
    const runs = await Promise.all(
      Array.from({ length: count - this.#hops.length }, () => this.#target.newRun()),
    );
    for (const run of runs) {
      const at = Math.floor(this.#hops.length / STREAMS_PER_CONNECTION);
      this.#sessions[at] ??= dial(this.#target);
      this.#hops.push(new Hop(this.#sessions[at], this.#target, run));
    }
    for (const hop of this.#hops) await hop.untilConnected(signal);
  }
}
