import type { StepRunState, StoryRunState, StoryRunSummary } from "@weir/sdk";
import { printable } from "./printable.ts";
import { table } from "./table.ts";

export function runsTable(runs: readonly StoryRunSummary[]): string {
  return table([
    ["NAMESPACE", "NAME", "STORY", "PHASE", "STARTED", "ENDED"],
    ...runs.map((run) => [
      run.namespace,
      run.name,
      run.story,
      phaseOf(run),
      timeOf(run.startTime),
      timeOf(run.endTime),
    ]),
  ]);
}

/** Why nothing may be arriving, then where the run's packets are. */
export function runReport(run: StoryRunState): string {
  const facts = [
    ["Run", `${run.namespace}/${run.name}`],
    ["Story", run.story],
    ["Phase", run.reason ? `${phaseOf(run)}: ${run.reason}` : phaseOf(run)],
    ["Started", timeOf(run.startTime)],
    ...(run.endTime ? [["Ended", timeOf(run.endTime)]] : []),
  ];
  const steps = [
    ["STEP", "CONNECTION", "BUFFERED", "SENT", "ROUTED", "FILTERED", "DROPPED"],
    ...run.steps.map(stepRow),
  ];
  const drops = run.steps.flatMap(({ id, drops }) =>
    drops.map(({ reason, count, cause = "-" }) => [id, String(count), reason, cause]),
  );
  const hooks = run.hooks.map(({ event, step, time }) => [event, step, timeOf(time)]);
  const waits = run.endTime ? "never fired, for want of" : "waits for";
  const diagnosis = run.diagnosis.map((sentence) => `- ${printable(sentence)}`).join("\n");
  return [
    diagnosis || printable(`Nothing looks wrong. Watch its packets with: weir tail ${run.name}`),
    table(facts),
    table(steps),
    drops.length > 0 && table([["STEP", "DROPPED", "REASON", "LATEST CAUSE"], ...drops]),
    hooks.length > 0 ? table([["HOOK", "FIRED BY", "AT"], ...hooks]) : "No readiness hook has fired.",
    run.waitingFor.length > 0 && printable(`storyrun.ready ${waits}: ${run.waitingFor.join(", ")}`),
  ]
    .filter(Boolean)
    .join("\n\n");
}

function stepRow({
  id,
  type,
  connection,
  ended,
  held,
  buffered,
  sent,
  routed,
  filtered,
  joining,
  drops,
}: StepRunState): string[] {
  const bytes = buffered.messages > 0 ? ` (${sizeOf(buffered.bytes)})` : "";
  const sources = Object.entries(routed).map(([source, count]) => `${count} from ${source}`);
  return [
    id,
    type === "engram"
      ? connection.replace("never", ended ? "never" : "not yet") + (ended ? ", ended" : "")
      : `(${type})`,
    `${buffered.messages}${bytes}${held ? ", held" : ""}${joining > 0 ? `, ${joining} in joins` : ""}`,
    String(sent),
    sources.join(", ") || "0",
    String(filtered),
    String(drops.reduce((sum, { count }) => sum + count, 0)),
  ];
}

function phaseOf({ phase, cancelRequested, endTime }: StoryRunSummary): string {
  return cancelRequested && !endTime ? `${phase} (cancelling)` : phase;
}

function timeOf(time: string | undefined): string {
  return time?.replace(/\.\d+Z$/, "Z") ?? "-";
}

export function sizeOf(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 2 ** 20 ? `${(bytes / 1024).toFixed(1)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}
