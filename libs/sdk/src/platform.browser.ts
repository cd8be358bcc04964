// Takes the place of platform.ts in a browser.

/** A page writes to its WebSocket at once, so there is nothing that a busy handler must make way for. */
export function yieldIfBusy(): undefined {
  return undefined;
}

export function environment(): Record<string, string | undefined> {
  return {};
}

export function warn(message: string, code: string): void {
  console.warn(`[${code}] ${message}`);
}

export function allowManyListeners(): void {
  // A browser has no limit to lift.
}
