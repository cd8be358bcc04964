import { hostname } from "node:os";
import { basename, dirname, resolve } from "node:path";
import { type Batch, formatProblem, type Problem, readBatch, suggest } from "@weir/documents";
import {
  AGENT_EVENTS,
  agentIn,
  conditionHolds,
  type Hook,
  isAgentFile,
  STORY_EVENTS,
  STREAM_EVENTS,
  type Variables,
} from "@weir/hooks";
import { dryRun, hookId } from "@weir/hooks/engine";
import { definitionsIn } from "@weir/story";
import { identify } from "@weir/supervisor/lifecycle";
import { readSourceFiles } from "../definitions/read-files.ts";
import { printable } from "../output/printable.ts";
import { sampleEvent, withGiven } from "./sample-event.ts";

/** An agent, a Story or a stream. */
interface DryRunOwner {
  /** The first part of a hook's id. */
  subject: string;
  events: readonly string[];
  hooks: readonly Hook[];
  variables: Variables;
}

/** Prints what the hooks in the files would do on `event`. */
export async function dryRunFiles(
  names: readonly string[],
  event: string,
  given: ReadonlyMap<string, string>,
): Promise<void> {
  const batch = readBatch(await readSourceFiles(names));
  const owners = batch.files.some(isAgentFile) ? agentOf(batch, event, given) : definitionsOf(batch, event);
  if (process.exitCode) return;
  const events = [...new Set(owners.flatMap((owner) => owner.events))];
  if (events.length > 0 && !events.includes(event))
    throw new Error(`"${event}" is not an event of ${names.join(", ")}. ${suggest(event, events)}`);

  const due = owners.flatMap((owner) =>
    owner.hooks.filter(({ on }) => on.includes(event)).map((hook) => ({ owner, hook })),
  );
  if (due.length === 0) console.error(`No hook is on ${event}.`);
  for (const [index, { owner, hook }] of due.entries()) {
    if (index > 0) console.log();
    const variables = withGiven(owner.variables, given);
    show(hook, hookId(owner.subject, hook.name, event, variables.event.get("TIMESTAMP") ?? ""), variables);
  }
}

/** Only what would be sent goes to standard output. */
function show(hook: Hook, id: string, variables: Variables): void {
  if (!conditionHolds(hook, variables)) {
    console.error(`# ${hook.name} is skipped: its condition does not hold. Set its variables with --var.`);
    return;
  }
  console.error(`# ${hook.name} (runs in the ${hook.runIn})`);
  const { text, unresolved, refusal } = dryRun(hook, { id, variables });
  if (unresolved.length > 0)
    console.error(`warning: no value for ${unresolved.join(", ")}. Give one with --var NAME=VALUE.`);
  if (refusal === undefined) console.log(text.trimEnd().replace(/[^\n\t]+/g, printable));
  // Only a warning: a variable that has no value on this machine may well have one where the hook runs.
  else if (unresolved.length > 0) console.error(`warning: ${hook.name} would fail: ${refusal}.`);
  else {
    console.error(`error: ${hook.name} would fail: ${refusal}.`);
    process.exitCode = 1;
  }
}

function agentOf(batch: Batch, event: string, given: ReadonlyMap<string, string>): DryRunOwner[] {
  const host = { ...process.env, ...Object.fromEntries(given) };
  const { agent, ...problems } = agentIn(batch, host, { checkOnly: true });
  reportProblems(problems);
  if (!agent) return [];
  const env = { ...host, ...agent.env };
  const { metadata } = identify({
    id: given.get("AGENT_ID") ?? "dry-run",
    name: given.get("AGENT_NAME"),
    declared: agent.metadata,
    template: basename(dirname(resolve(batch.files.at(-1)?.name ?? "."))),
    directory: process.cwd(),
    hostname: hostname(),
    env,
  });
  const variables: Variables = {
    event: sampleEvent(event),
    agent: new Map(Object.entries(metadata)),
    env: new Map(
      Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])),
    ),
    secrets: new Set(agent.secretNames),
  };
  return [{ subject: metadata.AGENT_ID ?? "", events: AGENT_EVENTS, hooks: agent.hooks, variables }];
}

function definitionsOf(batch: Batch, event: string): DryRunOwner[] {
  const { definitions, errors } = definitionsIn(batch);
  reportProblems({ errors, warnings: [] });
  return definitions.flatMap((definition) => {
    if (definition.kind === "Transport") return [];
    const values = sampleEvent(event);
    if (definition.kind === "Story")
      values.set("STORY_NAME", definition.name).set("NAMESPACE", definition.namespace);
    else values.set("STREAM_NAME", definition.name);
    return {
      subject: "run-1",
      events: definition.kind === "Story" ? STORY_EVENTS : STREAM_EVENTS,
      hooks: definition.hooks,
      variables: { event: values, env: new Map(Object.entries(definition.env)) },
    };
  });
}

function reportProblems({ errors, warnings }: { errors: Problem[]; warnings: Problem[] }): void {
  for (const warning of warnings) console.error(`warning: ${formatProblem(warning)}`);
  for (const error of errors) console.error(`error: ${formatProblem(error)}`);
  if (errors.length > 0) process.exitCode = 1;
}
