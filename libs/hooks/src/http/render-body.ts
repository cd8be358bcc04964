import { percentEncode } from "./render-url.ts";
import { join, type Piece, type Variables } from "../variables/variables.ts";

export const JSON_TYPE = "application/json";

/** The event variables that hold JSON text. Any other stays a string, even if it looks like a number. */
const JSON_VARIABLES: ReadonlySet<string> = new Set(["RESULTS"]);

/** The type of a body whose author named none. It depends on the template alone, never on a value. */
export function guessContentType(pieces: readonly Piece[]): string {
  const outline = join(pieces, () => "null");
  return outline.trimStart().startsWith("{") || isJson(outline) ? JSON_TYPE : "text/plain; charset=utf-8";
}

export function renderBody(pieces: readonly Piece[], contentType: string): string {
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

type Place = "outside" | "string" | "escape";

function renderJson(pieces: readonly Piece[]): string {
  let json = "";
  let place: Place = "outside";
  for (const { source, text } of pieces) {
    if (source === "template") {
      json += text;
      for (const character of text) place = placeAfter(place, character);
    } else if (place === "outside") {
      json += jsonValue(text);
    } else {
      // A backslash just before the variable would otherwise undo the value's first escape.
      json += (place === "escape" ? "\\" : "") + JSON.stringify(text).slice(1, -1);
      place = "string";
    }
  }
  return json;
}

function placeAfter(place: Place, character: string): Place {
  if (place === "escape") return "string";
  if (character === '"') return place === "string" ? "outside" : "string";
  return place === "string" && character === "\\" ? "escape" : place;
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
