import { performance } from "node:perf_hooks";
import { Counter, Gauge, type Registry } from "prom-client";

interface Reading {
  /** A name that ends in `_total` is a counter. */
  name: string;
  help: string;
  read(): number;
}

/** In place of prom-client's defaults, whose event-loop monitor wakes an idle process a hundred times a second. */
const READINGS: Reading[] = [
  {
    name: "process_cpu_seconds_total",
    help: "User and system CPU time.",
    read(): number {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    },
  },
  { name: "process_resident_memory_bytes", help: "Resident memory.", read: () => process.memoryUsage.rss() },
  {
    name: "process_start_time_seconds",
    help: "When the process started, in Unix time.",
    read: () => performance.timeOrigin / 1_000,
  },
  {
    name: "nodejs_heap_size_used_bytes",
    help: "The JavaScript heap in use.",
    read: () => process.memoryUsage().heapUsed,
  },
  {
    name: "nodejs_eventloop_active_seconds_total",
    help: "Time that the event loop was busy. A rate near 1 means that the process is saturated.",
    read: () => performance.eventLoopUtilization().active / 1_000,
  },
];

/** Each is read at a scrape. Services that share a registry share these. */
export function registerProcessMetrics(registry: Registry): void {
  for (const { name, help, read } of READINGS) {
    if (registry.getSingleMetric(name)) continue;
    const collect = (): void => {
      metric.reset();
      metric.inc(read());
    };
    const options = { name, help, registers: [registry], collect };
    const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
  }
}
