import { setTimeout as sleep } from "node:timers/promises";
import { alternate, type Benchmark, summary, using } from "./benchmark.ts";
import { cpuSeconds, familyOf, residentBytes } from "./probes.ts";
import { startWeir } from "./weir-server.ts";

const SETTLE_MS = 5_000;
const IDLE_MS = 10_000;

/** `weir dev` with its broker, on a new data directory. */
export const idle: Benchmark = {
  name: "idle",
  async run() {
    const memory: number[] = [];
    const cpu: number[] = [];
    const measure = (): Promise<number> => {
      const began = performance.now();
      return using(startWeir("dev"), async ({ processes }) => {
        const readySeconds = (performance.now() - began) / 1_000;
        await sleep(SETTLE_MS);
        const family = familyOf(processes.get("dev")?.pid);
        const total = (read: (pid: number) => number): number =>
          family.reduce((sum, pid) => sum + read(pid), 0);
        const before = total(cpuSeconds);
        await sleep(IDLE_MS);
        cpu.push((100 * (total(cpuSeconds) - before)) / (IDLE_MS / 1_000));
        memory.push(total(residentBytes) / 1e6);
        return readySeconds;
      });
    };
    const ready = await alternate([["dev", measure]]);
    return {
      figures: {
        readySeconds: summary(ready("dev")),
        residentMB: summary(memory),
        percentOfACore: summary(cpu),
      },
    };
  },
};
