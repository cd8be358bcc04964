// npm run bench [-- --only NAME] [-- --json]. docs/performance.md describes each benchmark.
import { cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import type { Benchmark, Figures } from "./benchmark.ts";
import { hooks } from "./hooks/benchmark.ts";
import { idle } from "./idle.ts";
import { packetMemory, packets, template, voice } from "./packets/benchmarks.ts";
import { installPeers } from "./peers/install.ts";
import { isIsolated, runIsolated } from "./peers/isolation.ts";
import { hotRun, signalLatency, signals } from "./signals/benchmarks.ts";
import { scale, scaleSeparate } from "./signals/scale.ts";
import { connectedSteps, idleStoryRuns } from "./story-runs.ts";

const BENCHMARKS: Benchmark[] = [
  packets,
  voice,
  signals,
  hotRun,
  signalLatency,
  hooks,
  scale,
  scaleSeparate,
  template,
  packetMemory,
  idle,
  idleStoryRuns,
  connectedSteps,
];

const { values } = parseArgs({
  options: { json: { type: "boolean" }, only: { type: "string", multiple: true } },
});
const unknown = values.only?.find((wanted) => !BENCHMARKS.some(({ name }) => name === wanted));
if (unknown !== undefined) {
  console.error(
    `There is no benchmark "${unknown}". Choose from: ${BENCHMARKS.map(({ name }) => name).join(", ")}.`,
  );
  process.exit(2);
}
const chosen = BENCHMARKS.filter(({ name }) => values.only?.includes(name) ?? true);

const peers = [...new Set(chosen.flatMap((each) => each.peers ?? []))];
installPeers(peers);
if (peers.includes("restate") && !isIsolated()) process.exit(await runIsolated());

const machine = {
  cpu: cpus()[0]?.model ?? "unknown",
  cores: cpus().length,
  memoryGiB: totalmem() / 2 ** 30,
  node: process.version,
};
const ratios: Record<string, number> = {};
const figures: Record<string, Figures> = {};
for (const { name, run } of chosen) {
  console.error(`${name}...`);
  const result = await run();
  figures[name] = result.figures;
  if (result.ratio !== undefined) ratios[name] = result.ratio;
  if (!values.json)
    for (const line of linesOf({
      [name]: { ...(name in ratios && { ratio: result.ratio ?? 0 }), ...result.figures },
    }))
      console.log(line);
}
if (values.json)
  console.log(
    JSON.stringify(
      { machine, ratios, figures },
      (_, value) => (typeof value === "number" ? rounded(value) : value),
      2,
    ),
  );

function rounded(value: number): number {
  return Number(value.toPrecision(3));
}

function linesOf(tree: Figures, indent: string = ""): string[] {
  return Object.entries(tree).flatMap(([name, value]) => {
    if (typeof value === "object" && !Array.isArray(value))
      return [`${indent}${name}`, ...linesOf(value, `${indent}  `)];
    return `${indent}${name}: ${typeof value === "string" ? value : [value].flat().map(rounded).join(", ")}`;
  });
}
