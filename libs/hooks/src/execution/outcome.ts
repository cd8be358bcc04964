/** How one try ended. A `cause` is in Weir's own words, so it is safe to log and to store. `status` is HTTP's. */
export type Outcome =
  | { kind: "success"; status?: number }
  | { kind: "transient"; cause: string; status?: number; retryAfterMs?: number }
  | { kind: "permanent"; cause: string; status?: number };

/** Request Timeout and Too Many Requests: the two 4xx answers that ask for another try. */
const TRANSIENT_4XX: ReadonlySet<number> = new Set([408, 429]);

export function outcomeOfAnswer(status: number, retryAfter: string | undefined, now: number): Outcome {
  if (status >= 200 && status < 300) return { kind: "success", status };
  const cause = `the receiver answered ${status}`;
  if (status >= 500 || TRANSIENT_4XX.has(status)) {
    return { kind: "transient", status, cause, retryAfterMs: parseRetryAfter(retryAfter?.trim() ?? "", now) };
  }
  if (status >= 400) return { kind: "permanent", status, cause };
  return { kind: "permanent", status, cause: `${cause}, and redirects are not followed. Use the final URL` };
}

function parseRetryAfter(text: string, now: number): number | undefined {
  if (/^\d+$/.test(text)) return Number(text) * 1000;
  // Date.parse finds a date in almost anything, and every HTTP date starts with the name of a day.
  const time = /^[A-Z][a-z]{2}/.test(text) ? Date.parse(text) : Number.NaN;
  return Number.isNaN(time) ? undefined : time - now;
}
