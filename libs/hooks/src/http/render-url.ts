import type { TemplatePiece } from "../variables/variables.ts";
import { findHole } from "./url-holes.ts";

/** A scheme, a host, and the character that ends the host. */
const PAST_HOST = /^\s*https?:\/\/[^/\\?#\s]+[/?#]/i;

const NOT_HTTP = "the URL is not an HTTP URL once its variables are filled in. Check url and env";

export function percentEncode(text: string): string {
  // Going through UTF-8 replaces a lone surrogate, on which encodeURIComponent throws.
  return encodeURIComponent(Buffer.from(text).toString());
}

/** The URL, or why there is none. The reason never quotes it: a webhook's URL is often its secret. */
export function renderUrl(pieces: readonly TemplatePiece[]): URL | string {
  const hole = findHole(pieces.map(encoded));
  if (hole !== undefined) return hole;
  const firstOfEvent = pieces.findIndex(({ source }) => source === "event");
  if (firstOfEvent >= 0 && !PAST_HOST.test(write(pieces.slice(0, firstOfEvent)))) {
    return "an event's text cannot choose the URL's host. Write the host out, or take it from env";
  }
  return parseUrl(pieces) ?? NOT_HTTP;
}

/** Without the checks of `renderUrl`, so only for showing a URL that has passed them. */
export function parseUrl(pieces: readonly TemplatePiece[]): URL | undefined {
  const text = write(pieces);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url?.protocol === "http:" || url?.protocol === "https:" ? url : undefined;
}

function encoded(piece: TemplatePiece): TemplatePiece {
  return piece.source === "event" ? { ...piece, text: percentEncode(piece.text) } : piece;
}

function write(pieces: readonly TemplatePiece[]): string {
  return pieces.map((piece) => encoded(piece).text).join("");
}
