// What ten times the input costs, as ratios within one run:  npx tsx test/bench/input-scaling.ts

import { GCProfiler, getHeapStatistics } from "node:v8";
import { readDocuments, type SourceFile } from "@weir/documents";
import { loadAgentFiles } from "@weir/hooks";
import { loadDefinitions } from "@weir/story";
import { compileText } from "@weir/template";
import { parseCondition } from "../../libs/hooks/src/variables/condition.ts";
import { expand } from "../../libs/hooks/src/variables/variables.ts";

/** Prepares an input of `n` parts, and returns the work to measure. */
type Case = (n: number) => () => unknown;

const ROUNDS = 9;
const repeat = (n: number, part: (index: number) => string): string =>
  Array.from({ length: n }, (_, index) => part(index)).join("");
const fileOf = (text: string): SourceFile => ({ name: "a.yaml", content: Buffer.from(text) });

function on<Input>(make: (n: number) => Input, work: (input: Input) => unknown): Case {
  return (n) => {
    const input = make(n);
    return () => work(input);
  };
}

const reading = (text: (n: number) => string): Case => on((n) => fileOf(text(n)), readDocuments);
const loading = (text: (n: number) => string): Case => on((n) => [fileOf(text(n))], loadDefinitions);
const story = (name: string, steps: string): string =>
  `---\napiVersion: bubustack.io/v1alpha1\nkind: Story\nmetadata: {name: ${name}}\nspec:\n  pattern: realtime\n  steps:\n${steps}`;
const step = (i: number): string =>
  `  - {name: s${i}, ref: {name: e}${i > 0 ? `, needs: [s${i - 1}]` : ""}}\n`;
const responseField = (response: string): unknown =>
  expand("${HOOK_A_RESPONSE.id}", {
    event: new Map(),
    env: new Map(),
    responses: new Map([["HOOK_A_RESPONSE", response]]),
  });

const CASES: [name: string, small: number, prepare: Case][] = [
  ["Keys of a mapping", 2000, reading((n) => repeat(n, (i) => `k${i}: v\n`))],
  ["Items of a JSON list", 2000, reading((n) => `[${repeat(n, (i) => `${i},`)}0]`)],
  ["Anchors and aliases", 1000, reading((n) => repeat(n, (i) => `- &a${i} v\n- *a${i}\n`))],
  ["Steps of a Story", 10, loading((n) => story("a", repeat(n, step)))],
  ["Stories in a file", 100, loading((n) => repeat(n, (i) => story(`a${i}`, step(0))))],
  ["Unknown keys", 500, loading((n) => story("a", step(0)) + repeat(n, (i) => `  k${i}: v\n`))],
  [
    "Numbers for text in env",
    1000,
    on(
      (n) => [fileOf(`env:\n${repeat(n, (i) => `  K${i}: 1\n`)}`)],
      (files) => loadAgentFiles(files, {}),
    ),
  ],
  [
    "Actions of a template",
    600,
    on(
      (n) => "{{ upper packet.a }}".repeat(n),
      (text) => compileText(text).render({ packet: { a: "a" } }),
    ),
  ],
  ["Comparisons of a condition", 1000, on((n) => `${"A == b && ".repeat(n)}A == b`, parseCondition)],
  ["Quotes in a cut-off hook response", 3000, on((n) => `{"id": "${'\\"'.repeat(n)}`, responseField)],
];

/** The least processor time of a few rounds, and the bytes that one round allocates. */
function cost(work: () => unknown): { ms: number; bytes: number } {
  let ms = Number.POSITIVE_INFINITY;
  for (let round = 0; round < ROUNDS; round++) {
    const start = process.cpuUsage();
    work();
    const { user, system } = process.cpuUsage(start);
    ms = Math.min(ms, (user + system) / 1000);
  }
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  work();
  const grown = getHeapStatistics().used_heap_size - before;
  const freed = profiler
    .stop()
    .statistics.map(
      ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    );
  return { ms, bytes: freed.reduce((sum, bytes) => sum + bytes, grown) };
}

console.log(
  "| Input | Parts | Time of the larger, ms | Time ratio | Allocation ratio |\n|---|---|---|---|---|",
);
for (const [name, n, prepare] of CASES) {
  // The larger one first, so that the smaller is measured with warm code too.
  const large = cost(prepare(10 * n));
  const small = cost(prepare(n));
  const figures = [large.ms, large.ms / small.ms, large.bytes / small.bytes].map((figure) =>
    figure.toFixed(1),
  );
  console.log(`| ${name} | ${n} to ${10 * n} | ${figures.join(" | ")} |`);
}
