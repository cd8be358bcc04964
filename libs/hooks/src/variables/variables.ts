import { type Field, MAX_RESPONSE_BYTES, NOT_UTF8, pickField, RESPONSE_TOO_LONG } from "./response-fields.ts";

/** What `${NAME}` can read, highest priority first. */
export interface Variables {
  /** The event's variables. Anyone may have written them, so they are escaped for wherever they are put. */
  event: ReadonlyMap<string, string>;
  /** The agent's metadata, such as `AGENT_NAME`. It is untrusted too. */
  agent?: ReadonlyMap<string, string>;
  /** Earlier hooks' responses, each under `responseVariable(hook.name)`. They are untrusted too. */
  responses?: ReadonlyMap<string, string>;
  /** The values of the hook's author. */
  env: ReadonlyMap<string, string>;
  /** Names to mask, beside those that look secret. */
  secrets?: ReadonlySet<string>;
}

/** A stretch of a template: what was written there, or a variable's value. `event` is any untrusted text. */
export interface TemplatePiece {
  source: "template" | "event" | "env" | "unresolved";
  text: string;
  /** Of a variable: what stands between its braces. */
  reference?: string;
  /** Why a variable is unresolved, blank, null or garbled. It quotes no value. */
  lack?: string;
}

/** A name, or a response with an optional path into its JSON. */
export const REFERENCE: string = String.raw`HOOK_[\w-]+_RESPONSE(?:\.[\w-]+)*|[A-Za-z_]\w*`;

const VARIABLE = new RegExp(String.raw`\$\{(${REFERENCE})\}`, "g");

/** `HOOK_REGISTER_AGENT_RESPONSE` for the hook `register-agent`. */
export function responseVariable(hookName: string): string {
  return `HOOK_${hookName.toUpperCase().replace(/\W/g, "_")}_RESPONSE`;
}

/** The variable that a reference reads. A response's hook may be spelt as it was declared. */
export function canonicalName(reference: string): string {
  const [name = ""] = reference.split(".");
  const hook = /^HOOK_(.+)_RESPONSE$/.exec(name)?.[1];
  return hook === undefined ? name : responseVariable(hook);
}

/** Looks up each variable of `template`, in one pass, so that a value is never expanded in its turn. */
export function expand(template: string, variables: Variables): TemplatePiece[] {
  // Splitting on a pattern with one group leaves the names at the odd places.
  return template
    .split(VARIABLE)
    .map((part, index) => (index % 2 === 0 ? { source: "template", text: part } : lookUp(part, variables)));
}

/** What stands between the braces in `templates`, each once. */
export function referencesIn(templates: readonly string[]): string[] {
  return [
    ...new Set(
      templates.flatMap((template) => [...template.matchAll(VARIABLE)].map(([, name = ""]) => name)),
    ),
  ];
}

/** The references in `templates` that have no value, each once. */
export function unresolvedNames(templates: readonly string[], variables: Variables): string[] {
  return referencesIn(templates).filter((name) => lookUp(name, variables).source === "unresolved");
}

/** Says of each response in `templates` that is missing, cut off or lacks its field, why that is. */
export function responseWarnings(templates: readonly string[], variables: Variables): string[] {
  return referencesIn(templates).flatMap((reference) => {
    if (!isResponse(canonicalName(reference))) return [];
    const { source, text, lack } = lookUp(reference, variables);
    if (source === "unresolved") return `\${${reference}} is empty, because ${lack}`;
    if (lack === NOT_UTF8) return `\${${reference}} is garbled, because ${lack}`;
    const isCut = Buffer.byteLength(text) >= MAX_RESPONSE_BYTES;
    return isCut ? `\${${reference}} is cut off, because ${RESPONSE_TOO_LONG}` : [];
  });
}

/** Joins `pieces`, with every variable's value passed through `encode`. */
export function join(pieces: readonly TemplatePiece[], encode: (value: string) => string = String): string {
  return pieces.map(({ source, text }) => (source === "template" ? text : encode(text))).join("");
}

export function lookUp(reference: string, { event, agent, responses, env }: Variables): TemplatePiece {
  const name = canonicalName(reference);
  const untrusted = event.get(name) ?? agent?.get(name) ?? responses?.get(name);
  const whole = untrusted ?? env.get(name);
  const path = reference.split(".").slice(1);
  const { text, lack }: Field = isResponse(name) ? fieldOf(whole, path) : { text: whole };
  if (text === undefined) return { source: "unresolved", text: "", reference, lack: lack ?? "it is not set" };
  const source = untrusted === undefined && !isResponse(name) ? "env" : "event";
  return { source, text, reference, lack: lack ?? (text.trim() === "" ? "its value is blank" : undefined) };
}

function isResponse(name: string): boolean {
  return /^HOOK_.+_RESPONSE$/.test(name);
}

function fieldOf(response: string | undefined, path: readonly string[]): Field {
  if (response === undefined)
    return { lack: "no response to that hook is kept: it may have failed, or not have run" };
  return pickField(response, path);
}
