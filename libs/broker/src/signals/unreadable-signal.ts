import { DeadLetterCause } from "@weir/proto/weir/v1/dispatch";
import { messageOf } from "@weir/tasks";

/**
 * A publisher's headers can be as large as a whole message, but a signal's id has to fit in an assignment
 * beside a checkpoint.
 */
export const MAX_STORED_ID_LENGTH = 1024;
const utf8 = new TextDecoder("utf-8", { fatal: true });

export interface Unreadable {
  cause: DeadLetterCause;
  errorMessage: string;
}

/** Why no step can be given a stored signal, or undefined if one can. An empty body stands for `{}`. */
export function whyUnreadable(id: string, body: Uint8Array): Unreadable | undefined {
  if (id.length > MAX_STORED_ID_LENGTH) {
    const errorMessage = `the id is longer than ${MAX_STORED_ID_LENGTH} characters`;
    return { cause: DeadLetterCause.MALFORMED, errorMessage };
  }
  try {
    if (body.length > 0) JSON.parse(utf8.decode(body));
    return undefined;
  } catch (error) {
    return { cause: DeadLetterCause.NOT_JSON, errorMessage: `the body is not JSON: ${messageOf(error)}` };
  }
}
