import { type EpisodeResult, type Findings, hasFailed } from "./episode.ts";
import { FLOWS } from "./ledger.ts";
import { type Episode, FAULT_NAMES } from "./plan.ts";
import type { Outcome } from "./run.ts";
import { VIOLATION_KINDS, type Violation } from "./violation.ts";

/** Every lane is meant to flow within this time of the moment that recovery is possible. */
const TARGET_MS = 10_000;
const VIOLATIONS_SHOWN = 10;
const COUNTED: readonly Violation["kind"][] = ["lost", "doubled", "reordered"];

function seconds(ms: number): string {
  return Number.isFinite(ms) ? (ms / 1000).toFixed(1) : "never";
}

function waitCell(ms: number): string {
  return ms > TARGET_MS ? `**${seconds(ms)}**` : seconds(ms);
}

function worstWait({ waits }: EpisodeResult): number {
  return Math.max(...waits.map(({ ms }) => ms));
}

export function isSlow(result: EpisodeResult): boolean {
  return worstWait(result) > TARGET_MS;
}

function slowFlows({ waits }: EpisodeResult): string {
  return waits.flatMap(({ flow, ms }) => (ms > TARGET_MS ? [`${flow} ${seconds(ms)}`] : [])).join(", ");
}

function countOf(kind: Violation["kind"], findings: readonly Findings[]): number {
  return findings.flatMap(({ violations }) => violations).filter((each) => each.kind === kind).length;
}

function table(head: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const line = (cells: readonly (string | number)[]): string => `| ${cells.join(" | ")} |`;
  return [line(head), `|${"---|".repeat(head.length)}`, ...rows.map(line)].join("\n");
}

function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

export function describeEpisode({ faults }: Episode): string {
  const described = faults.map(({ name, fault, startMs, lengthMs }) => {
    const time = lengthMs === undefined ? "" : `at ${seconds(startMs)} s for ${seconds(lengthMs)} s`;
    return [`\`${name}\``, fault.target && `(${fault.target})`, time].filter(Boolean).join(" ");
  });
  return described.join(" and ");
}

export function describeFailures({ problems, violations }: Findings): string[] {
  const more = violations.length - VIOLATIONS_SHOWN;
  return [
    ...problems,
    ...violations.slice(0, VIOLATIONS_SHOWN).map(({ kind, item }) => `${kind}: ${item}`),
    ...(more > 0 ? [`${more} more violations`] : []),
  ];
}

/** What is printed as soon as an episode is over. */
export function progressLines(result: EpisodeResult, lastNumber: number): string {
  const { episode, startedAt, tookMs } = result;
  const place = `${episode.number}/${lastNumber} ${startedAt.toISOString().slice(11, 21)}`;
  return [
    `${place} ${describeEpisode(episode)}: longest wait ${seconds(worstWait(result))}, took ${seconds(tookMs)} s`,
    ...(isSlow(result) ? [`  SLOW: ${slowFlows(result)}`] : []),
    ...describeFailures(result).map((failure) => `  FAILED: ${failure}`),
  ].join("\n");
}

/** A Markdown table with a row for each episode of one named fault. */
export function faultTable(results: readonly EpisodeResult[]): string {
  const rows = FAULT_NAMES.flatMap((name) =>
    results
      .filter(({ episode }) => episode.faults[0]?.name === name)
      .map((result) => [
        `\`${name}\``,
        ...COUNTED.map((kind) => countOf(kind, [result])),
        ...result.waits.map(({ ms }) => waitCell(ms)),
      ]),
  );
  return table(["Fault", ...[...COUNTED, ...FLOWS].map(capitalised)], rows);
}

/** Markdown tables of a random run: its faults by kind, and the episodes that were slow or failed. */
export function randomTables(results: readonly EpisodeResult[]): string {
  const kindOf = (name: string): string => name.split(":")[0] ?? name;
  const row = (label: string, matches: (name: string) => boolean): (string | number)[] => {
    const countIn = ({ episode }: EpisodeResult): number =>
      episode.faults.filter(({ name }) => matches(name)).length;
    const episodes = results.filter((result) => countIn(result) > 0);
    const waits = episodes.map(worstWait).sort((one, other) => one - other);
    return [
      label,
      episodes.reduce((sum, result) => sum + countIn(result), 0),
      episodes.filter(hasFailed).length,
      ...[waits[Math.floor(waits.length / 2)], waits.at(-1)].map((ms) => waitCell(ms ?? 0)),
      episodes.filter(isSlow).length,
    ];
  };
  const kinds = [...new Set(FAULT_NAMES.map(kindOf))].map((kind) =>
    row(`\`${kind}\``, (name) => kindOf(name) === kind),
  );
  const summary = table(
    ["Kind", "Faults", "Failed episodes", "Median wait", "Worst wait", "Over 10 s"],
    [...kinds.filter(([, count]) => count !== 0), row("All", () => true)],
  );
  const notable = results
    .filter((result) => isSlow(result) || hasFailed(result))
    .map((result) => [
      result.episode.number,
      describeEpisode(result.episode),
      slowFlows(result),
      hasFailed(result) ? "yes" : "no",
    ]);
  if (notable.length === 0) return summary;
  return `${summary}\n\n${table(["Episode", "Faults", "Waits over 10 s", "Failed"], notable)}`;
}

export function totals(outcome: Outcome): string {
  const { results, acknowledged, allowedLosses, allowedLapses, calls } = outcome;
  const faults = results.flatMap(({ episode }) => episode.faults).length;
  const items = FLOWS.map((flow) => `${flow} ${(acknowledged.get(flow) ?? 0).toLocaleString("en")}`);
  const counts = VIOLATION_KINDS.map((kind) => `${countOf(kind, [outcome, ...results])} ${kind}`);
  const allowed = (flow: string): number => allowedLosses.filter((each) => each === flow).length;
  return `${faults} faults in ${results.length} episodes, of which ${results.filter(hasFailed).length} failed and ${results.filter(isSlow).length} had a wait over 10 s.
Acknowledged: ${items.join(", ")}.
Calls: ${calls.succeeded} succeeded, with ${calls.interrupts} interrupts and ${calls.takeovers} steps that another handler took over.
Against the guarantees: ${counts.join(", ")}.
Within them: ${allowed("memory")} memory packets died with the broker's quorum, ${allowed("agents")} events with their agent, ${allowedLapses} leases ran out, and ${calls.excused} stale packets reached a step that had not been told.`;
}
