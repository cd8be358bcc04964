import { isJsonObject, type Json } from "@weir/documents";
import { scanJson } from "@weir/documents/json-scan";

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
}

/** A name, or a response with an optional path into its JSON. */
export const REFERENCE: string = String.raw`HOOK_[\w-]+_RESPONSE(?:\.[\w-]+)*|[A-Za-z_]\w*`;

/** A few thousand levels overflow the stack when a field is written out. A response is short, so its values are few. */
const RESPONSE_LIMITS = { depth: 1000, values: Number.POSITIVE_INFINITY };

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

/** Joins `pieces`, with every variable's value passed through `encode`. */
export function join(pieces: readonly TemplatePiece[], encode: (value: string) => string = String): string {
  return pieces.map(({ source, text }) => (source === "template" ? text : encode(text))).join("");
}

export function lookUp(reference: string, { event, agent, responses, env }: Variables): TemplatePiece {
  const name = canonicalName(reference);
  const untrusted = event.get(name) ?? agent?.get(name) ?? responses?.get(name);
  const whole = untrusted ?? env.get(name);
  const path = reference.split(".").slice(1);
  const text = whole === undefined || path.length === 0 ? whole : pickField(whole, path);
  if (text === undefined) return { source: "unresolved", text: "" };
  return { source: untrusted === undefined && !/^HOOK_.+_RESPONSE$/.test(name) ? "env" : "event", text };
}

function pickField(json: string, path: readonly string[]): string | undefined {
  // A response may have been cut off inside a string. The pattern below would then scan to the end again from every
  // quote, which takes quadratic time, so such text is refused first.
  if (scanJson(Buffer.from(json), RESPONSE_LIMITS)) return undefined;
  let value: Json | undefined;
  try {
    // An id too long for a double keeps its digits, as text.
    value = JSON.parse(
      json.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (token) =>
        /^-?\d{16,}$/.test(token) ? `"${token}"` : token,
      ),
    );
  } catch {
    return undefined;
  }
  for (const key of path) {
    if (Array.isArray(value)) value = value[Number(key)];
    else value = isJsonObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  }
  return value === undefined || typeof value === "string" ? value : JSON.stringify(value);
}
