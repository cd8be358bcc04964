import { stringifyExactly } from "@weir/documents/long-integers";
import type { DeadLetter, LoggedSignal, StreamRunDetails, StreamRunSummary, StreamSummary } from "@weir/sdk";
import { table } from "./table.ts";

/** A value may be megabytes long. `--json` prints all of it. */
const MAX_CELL_LENGTH = 100;
const NONE = "-";

export function streamRunsTable(runs: readonly StreamRunSummary[]): string {
  return table([
    ["STREAM", "RUN", "STATUS", "UPDATED", "STEPS"],
    ...runs.map(({ stream, runId, status, updatedAt, stepStates }) => [
      stream,
      runId,
      status,
      timeOf(updatedAt),
      shorten(
        Object.entries(stepStates)
          .map(([step, state]) => `${step}: ${state}`)
          .join(", "),
      ),
    ]),
  ]);
}

export function stepsTable(streams: readonly StreamSummary[]): string {
  return table([
    ["STREAM", "STEP", "SIGNALS"],
    ...streams.flatMap((stream) =>
      stream.steps.map(({ name, signals }) => [stream.name, name, signals.join(", ")]),
    ),
  ]);
}

/** What each step of a run waits for, and what it holds. */
export function streamRunReport(run: StreamRunDetails): string {
  const facts = table([
    ["Stream", run.stream],
    ["Run", run.runId],
    ...(run.namespace ? [["Namespace", run.namespace]] : []),
    ["Status", run.status],
    ["Created", timeOf(run.createdAt)],
    ["Updated", timeOf(run.updatedAt)],
  ]);
  const steps = Object.entries(run.stepStates).map(([step, state]) => [
    step,
    state,
    shorten(entryOf(run.stepReasons, step)),
    state === "suspended" ? entryOf(run.resumeSignals, step)?.join(", ") || "any" : NONE,
    preview(entryOf(run.stepCheckpoints, step)),
    preview(entryOf(run.stepResults, step)),
  ]);
  const heading = ["STEP", "STATE", "REASON", "RESUMES ON", "CHECKPOINT", "RESULT"];
  return `${facts}\n\n${steps.length > 0 ? table([heading, ...steps]) : "The run has no steps."}`;
}

export function signalsTable(signals: readonly LoggedSignal[]): string {
  return table([
    ["SEQUENCE", "PUBLISHED", "TYPE", "ID", "PAYLOAD", "FROM", "FATE"],
    ...signals.map((signal) => [
      String(signal.sequence),
      timeOf(signal.publishedAt),
      signal.type,
      signal.id,
      preview(signal.payload),
      [signal.sourceNamespace, signal.sourceRunId, signal.sourceStep].filter(Boolean).join("/") || NONE,
      shorten(describeFate(signal)),
    ]),
  ]);
}

/** Such as `held (review), handled (audit, notes)`, with the fate of the whole run first. */
function describeFate({ fate, stepFates }: LoggedSignal): string {
  const described = [...new Set([fate, ...Object.values(stepFates)])].map((each) => {
    const steps = Object.keys(stepFates).filter((step) => stepFates[step] === each);
    return steps.length > 0 ? `${each} (${steps.join(", ")})` : each;
  });
  return described.join(", ");
}

export function deadLettersTable(letters: readonly DeadLetter[]): string {
  return table([
    ["ID", "TIME", "STREAM", "RUN", "STEP", "SIGNAL", "CAUSE", "TRIES", "ERROR"],
    ...letters.map((letter) => [
      letter.id,
      timeOf(letter.time),
      ...[letter.stream, letter.runId, letter.step, letter.signalType].map((name) => name ?? NONE),
      letter.cause,
      String(letter.attempts),
      shorten(letter.errorMessage),
    ]),
  ]);
}

/** Reads own properties only, because a step may be named `constructor`. */
function entryOf<Value>(byStep: Record<string, Value>, step: string): Value | undefined {
  return Object.hasOwn(byStep, step) ? byStep[step] : undefined;
}

function preview(value: unknown): string {
  return shorten(stringifyExactly(value));
}

function shorten(text: string | undefined): string {
  if (!text) return NONE;
  return text.length > MAX_CELL_LENGTH ? `${text.slice(0, MAX_CELL_LENGTH - 1)}…` : text;
}

function timeOf(time: Date | undefined): string {
  return time?.toISOString().replace(/\.\d+Z$/, "Z") ?? NONE;
}
