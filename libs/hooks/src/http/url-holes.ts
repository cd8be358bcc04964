import type { TemplatePiece } from "../variables/variables.ts";

/** A variable, and where its value lies in the URL's text. */
interface Placed {
  piece: TemplatePiece;
  start: number;
  end: number;
}

/** The scheme and any user, then the host, then the port, then the path. A URL parser reads `\` as `/`. */
const URL_PARTS = /^(\s*https?:[/\\]{0,2}(?:[^/\\?#]*@)?)(\[[^\]]*\]|[^/\\?#:]*)([^/\\?#]*)([^?#]*)/i;

/** A URL parser resolves these even if they are percent-encoded. */
const DOT_SEGMENT = /^(\.|%2e){1,2}$/i;

/**
 * Why the variables would send a request to another place than its author wrote, or undefined if they would not.
 * `DELETE /agents/${ID}` without an id is aimed at the whole collection, and `https://${HOST}/agents` without a host
 * is parsed as the host `agents`. The pieces are as they go into the URL, with event text already encoded.
 */
export function findHole(pieces: readonly TemplatePiece[]): string | undefined {
  let text = "";
  const variables: Placed[] = [];
  for (const piece of pieces) {
    const start = text.length;
    // A URL parser drops tabs and line breaks wherever they are. Null counts as nothing, not as the word.
    text += piece.lack === undefined ? piece.text.replace(/[\t\r\n]/g, "") : "";
    if (piece.source !== "template") variables.push({ piece, start, end: text.length });
  }
  const parts = URL_PARTS.exec(text);
  if (!parts) {
    const first = variables.find(({ start, piece }) => start === 0 && piece.lack !== undefined);
    return first && blame(first, "leaves the URL without a host");
  }
  const [, scheme = "", host = "", port = "", path = ""] = parts;
  return (
    holeInHost(host, scheme.length, variables) ??
    holeInPath(path, scheme.length + host.length + port.length, variables)
  );
}

function holeInHost(host: string, offset: number, variables: readonly Placed[]): string | undefined {
  for (const { text, touching } of split(host, ".", offset, variables)) {
    if (text.trim() !== "") continue;
    const culprit = touching.find(isEmpty) ?? (host === "" ? touching[0] : undefined);
    if (culprit) return blame(culprit, `leaves ${host === "" ? "" : "a part of "}the URL's host empty`);
  }
  return undefined;
}

function holeInPath(path: string, offset: number, variables: readonly Placed[]): string | undefined {
  for (const { text, start, touching } of split(path.replaceAll("\\", "/"), "/", offset, variables).slice(
    1,
  )) {
    // A base URL that ends in a slash only borders on the next segment, and is not to blame for it.
    const inside = touching.filter((each) => each.start >= start || each.end > start);
    const empty = inside.find(isEmpty);
    if (empty && text.trim() === "") return blame(empty, "leaves a segment of the URL's path empty");
    const dotted = inside.find((each) => each.start < start + text.length) ?? empty;
    if (dotted && DOT_SEGMENT.test(text.trim()))
      return blame(dotted, `makes a segment of the URL's path "." or "..", which names another path`);
  }
  return undefined;
}

/** The stretches of `part` between separators, each with the variables that lie in it or border on it. */
function split(
  part: string,
  separator: string,
  offset: number,
  variables: readonly Placed[],
): { text: string; start: number; touching: Placed[] }[] {
  let next = offset;
  return part.split(separator).map((text) => {
    const start = next;
    next += text.length + 1;
    return { text, start, touching: variables.filter((each) => each.start < next && each.end >= start) };
  });
}

function isEmpty({ piece }: Placed): boolean {
  return piece.lack !== undefined || /^[/\\]+$/.test(piece.text);
}

function blame({ piece }: Placed, effect: string): string {
  return `\${${piece.reference}} ${effect}${piece.lack === undefined ? "" : `, because ${piece.lack}`}`;
}
