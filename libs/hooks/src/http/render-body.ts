import { join, type TemplatePiece, type Variables } from "../variables/variables.ts";
import { percentEncode } from "./render-url.ts";

export const JSON_TYPE = "application/json";

/** The event variables that hold JSON text. Any other stays a string, even if it looks like a number. */
const JSON_VARIABLES: ReadonlySet<string> = new Set(["RESULTS"]);

/** The type of a body whose author named none. It depends on the template alone, never on a value. */
export function guessContentType(pieces: readonly TemplatePiece[]): string {
  const outline = join(pieces, () => "null");
  return outline.trimStart().startsWith("{") || isJson(outline) ? JSON_TYPE : "text/plain; charset=utf-8";
}

export function renderBody(pieces: readonly TemplatePiece[], contentType: string): string {
  if (/[/+]json\s*(;|$)/i.test(contentType)) return renderJson(pieces);
  if (/^application\/x-www-form-urlencoded\b/i.test(contentType)) return join(pieces, percentEncode);
  return join(pieces);
}

/** The body of a webhook that has none: the event's and the agent's variables in camel case, and nothing from `env`. */
export function describeEvent({ event, agent = new Map() }: Variables): string {
  const members = [...event, ...[...agent].filter(([name]) => !event.has(name))].map(([name, text]) => {
    const key = name.toLowerCase().replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
    return `${JSON.stringify(key)}:${JSON_VARIABLES.has(name) ? jsonValue(text) : JSON.stringify(text)}`;
  });
  return `{${members.join(",")}}`;
}

type JsonPosition = "outside" | "string" | "escape";

function renderJson(pieces: readonly TemplatePiece[]): string {
  let json = "";
  let position: JsonPosition = "outside";
  for (const { source, text } of pieces) {
    if (source === "template") {
      json += text;
      for (const character of text) position = positionAfter(position, character);
    } else if (position === "outside") {
      json += jsonValue(text);
    } else {
      // A backslash just before the variable would otherwise undo the value's first escape.
      json += (position === "escape" ? "\\" : "") + JSON.stringify(text).slice(1, -1);
      position = "string";
    }
  }
  return json;
}

function positionAfter(position: JsonPosition, character: string): JsonPosition {
  if (position === "escape") return "string";
  if (character === '"') return position === "string" ? "outside" : "string";
  return position === "string" && character === "\\" ? "escape" : position;
}

/** Exactly one JSON value. Valid JSON is kept as text, so that a large number keeps its digits. */
function jsonValue(text: string): string {
  return isJson(text) ? text : JSON.stringify(text);
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
