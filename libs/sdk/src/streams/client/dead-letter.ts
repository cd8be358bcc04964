import type { PageOptions } from "../../paging/page.ts";

/** `not_json`, `malformed` and `wrong_namespace` messages reached no step, and cannot be redriven. */
export type DeadLetterCause =
  | "turn_failed"
  | "invalid_payload"
  | "not_json"
  | "malformed"
  | "send_refused"
  | "worker_lost"
  | "wrong_namespace";

/** A signal, a first start or a `ctx.send` that could not be handled. */
export interface DeadLetter {
  id: string;
  cause: DeadLetterCause;
  errorMessage: string;
  /** Where the last try threw, and where its causes did. */
  errorStack: string | undefined;
  time: Date;
  /** Undefined if the subject named no run. */
  stream: string | undefined;
  runId: string | undefined;
  /** The stream step that failed, or the Story step that a refused send was for. */
  step: string | undefined;
  signalId: string | undefined;
  signalType: string | undefined;
  attempts: number;
  /** The message as it was published, as text. Undefined for a first start or a send. */
  body: string | undefined;
}

export interface ListDeadLettersOptions extends PageOptions {
  stream?: string;
  runId?: string;
}
