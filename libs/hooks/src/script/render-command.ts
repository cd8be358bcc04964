import { basename } from "node:path";
import type { ScriptAction } from "../definition/hook.ts";
import { RefusalError } from "../execution/hook-host.ts";
import { expand, join, type TemplatePiece, type Variables } from "../variables/variables.ts";

export interface ScriptCommand {
  argv: string[];
  /** Laid over the host's environment. */
  env: Map<string, string>;
}

const SHELLS: ReadonlySet<string> = new Set(["sh", "bash", "dash", "ash", "ksh", "zsh"]);

export function renderCommand(action: ScriptAction, variables: Variables): ScriptCommand {
  const words = action.command.map((word) => expand(word, variables));
  if (words[0]?.some(({ source }) => source === "event"))
    throw new RefusalError("an event's text cannot choose the program. Write it out, or take it from env");
  const env = new Map(
    Object.entries(action.env).map(([name, value]) => [name, join(expand(value, variables), withoutNul)]),
  );
  const code = shellCodeIndex(words.map((pieces) => join(pieces)));
  const argv = words.map((pieces, index) =>
    index === code ? shellCode(pieces, env) : join(pieces, withoutNul),
  );
  return { argv, env };
}

/** No argument or variable of a process can hold one. */
function withoutNul(text: string): string {
  return text.replaceAll("\0", "\ufffd");
}

/** Which word is code, if the author starts a shell of their own with `-c`. */
function shellCodeIndex(words: readonly string[]): number {
  const shell = words.findIndex((word) => SHELLS.has(basename(word)));
  const option = words.findIndex(
    (word, index) => shell >= 0 && index > shell && /^-[a-z]*c[a-z]*$/.test(word),
  );
  if (option < 0) return -1;
  const isOption = (index: number): boolean =>
    /^[-+][a-z-]+$/.test(words[index] ?? "") || /^[-+][a-z]*o$/.test(words[index - 1] ?? "");
  return words.findIndex((_, index) => index > option && !isOption(index));
}

/** Event text goes into `env`, and the code gets a quoted reference to it, so the shell never parses the text. */
function shellCode(pieces: readonly TemplatePiece[], env: Map<string, string>): string {
  let code = "";
  for (const { source, text } of pieces) {
    if (source !== "event") {
      code += text;
      continue;
    }
    const name = `WEIR_HOOK_TEXT_${env.size}`;
    env.set(name, withoutNul(text));
    const openQuote = openQuoteOf(code);
    code += openQuote === '"' ? `\${${name}}` : `${openQuote}"\${${name}}"${openQuote}`;
  }
  return code;
}

/** The quote that is open at the end of `code`, or "". */
function openQuoteOf(code: string): string {
  return /^(?:\\.|'[^']*'|"(?:\\.|[^"\\])*"|[^'"\\])*(['"]?)/s.exec(code)?.[1] ?? "";
}
