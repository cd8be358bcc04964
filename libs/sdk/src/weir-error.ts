import { Code, ConnectError } from "@connectrpc/connect";
import { codeToString } from "@connectrpc/connect/protocol-connect";

/** The one error type of the SDK. */
export class WeirError extends Error {
  override readonly name: string = "WeirError";
  /** A gRPC status in lower case, such as `not_found`, `invalid_argument` or `unavailable`. */
  readonly code: string;

  constructor(code: string, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** Codes that trying again cannot change. */
const PERMANENT: readonly string[] = [
  Code.InvalidArgument,
  Code.NotFound,
  Code.AlreadyExists,
  Code.PermissionDenied,
  Code.Unauthenticated,
  Code.Unimplemented,
  Code.FailedPrecondition,
].map(codeToString);

export function isPermanent(error: WeirError): boolean {
  return PERMANENT.includes(error.code);
}

/** What a failed call to the server at `url` means to the user. */
export function toWeirError(thrown: unknown, url: string): WeirError {
  if (thrown instanceof WeirError) return thrown;
  const { code, rawMessage, cause } = ConnectError.from(thrown);
  const unreachable = cause instanceof Error && (code === Code.Unavailable || isProtocolError(cause));
  if (!unreachable) return new WeirError(codeToString(code), rawMessage, { cause: thrown });
  const message = `Cannot reach Weir at ${url} (${rawMessage}). Is it running?`;
  return new WeirError("unavailable", message, { cause: thrown });
}

/** Node fails a connection's calls with one of these when it reads a GOAWAY with an error, or bytes that are not HTTP/2. */
function isProtocolError({ code }: NodeJS.ErrnoException): boolean {
  return code === "ERR_HTTP2_ERROR" || code === "ERR_HTTP2_SESSION_ERROR";
}
