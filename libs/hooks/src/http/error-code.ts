/** All that is kept of a network error, because its message may quote a request or a proxy's URL. */
export function codeOf(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code) : "unknown error";
}
