// npm run test:faults -- [--seed N] [--logs DIR] [FAULT...]
import { parseArgs } from "node:util";
import { findViolations } from "./checker.ts";
import { FAULTS } from "./faults.ts";
import { FLOWS } from "./ledger.ts";
import { type Episode, runFaults } from "./run.ts";
import { TABLE_HEAD, tableRow } from "./table.ts";

const { values, positionals } = parseArgs({
  options: { seed: { type: "string", default: "1" }, logs: { type: "string" } },
  allowPositionals: true,
});
const names = [...FAULTS.keys()];
const matching = (part: string): string[] => names.filter((name) => name.includes(part));
if (!/^\d{1,9}$/.test(values.seed) || positionals.some((part) => matching(part).length === 0)) {
  console.error(`Give --seed a whole number, and name faults by any part of: ${names.join(" ")}`);
  process.exit(2);
}

const interrupted = new AbortController();
for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => interrupted.abort());
const faults = positionals.length > 0 ? positionals.flatMap(matching) : names;
const onEpisode = ({ fault, began, from, recovered, ended }: Episode): void => {
  const seconds = (ms: number): string => (ms / 1000).toFixed(1);
  console.error(
    `${fault}: flowing after ${seconds(recovered - from)} s, over after ${seconds(ended - began)} s`,
  );
};
const { episodes, ledger, refusals, problems } = await runFaults(
  { seed: Number(values.seed), faults, logs: values.logs, onEpisode },
  interrupted.signal,
);

console.log(TABLE_HEAD);
episodes.sort((one, other) => names.indexOf(one.fault) - names.indexOf(other.fault));
for (const episode of episodes) console.log(tableRow(episode, ledger));
const told = ledger.filter(({ kind }) => kind === "told");
const totals = FLOWS.map((flow) => `${told.filter((entry) => entry.flow === flow).length} ${flow}`);
console.log(`\nSeed ${values.seed}. Acknowledged: ${totals.join(", ")}.`);
for (const refusal of refusals) console.log(`A sender was told: ${refusal}`);
const failures = [...problems, ...findViolations(ledger).map(({ kind, item }) => `${kind}: ${item}`)];
for (const failure of failures.slice(0, 20)) console.error(`FAILED: ${failure}`);
process.exitCode = failures.length > 0 ? 1 : 0;
