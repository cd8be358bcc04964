// Takes the place of trace.ts in a browser.

/** A page makes no spans. A `traceparent` in a message's metadata is sent as it is. */
export function traceSend(): undefined {
  return undefined;
}
