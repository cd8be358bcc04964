import type { TemplatePiece } from "../variables/variables.ts";

/** A scheme, a host, and the character that ends the host. */
const PAST_HOST = /^\s*https?:\/\/[^/\\?#\s]+[/?#]/i;

export function percentEncode(text: string): string {
  // Going through UTF-8 replaces a lone surrogate, on which encodeURIComponent throws.
  return encodeURIComponent(Buffer.from(text).toString());
}

/** The URL, or why there is none. The reason never quotes it: a webhook's URL is often its secret. */
export function renderUrl(pieces: readonly TemplatePiece[]): URL | string {
  const firstOfEvent = pieces.findIndex(({ source }) => source === "event");
  if (firstOfEvent >= 0 && !PAST_HOST.test(write(pieces.slice(0, firstOfEvent), percentEncode))) {
    return "an event's text cannot choose the URL's host. Write the host out, or take it from env";
  }
  const text = write(pieces, percentEncode);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    return "the URL is not an HTTP URL once its variables are filled in. Check url and env";
  }
  // A URL parser resolves "." and ".." segments even if they are percent-encoded. To detect one in an event's text,
  // the URL is built again with those dots replaced: the paths differ in length if a segment was resolved.
  const dotless = new URL(write(pieces, (value) => percentEncode(value).replaceAll(".", "_")));
  if (dotless.pathname.length !== url.pathname.length) {
    return `an event's text cannot be "." or ".." in the URL's path. Move the variable to the query`;
  }
  return url;
}

function write(pieces: readonly TemplatePiece[], encode: (eventText: string) => string): string {
  return pieces.map(({ source, text }) => (source === "event" ? encode(text) : text)).join("");
}
