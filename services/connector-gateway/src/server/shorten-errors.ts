import { ConnectError, type Interceptor } from "@connectrpc/connect";

/** gRPC carries an error's message in a header, and a header that is too long breaks the whole connection. */
const MAX_MESSAGE_BYTES = 8_000;
/** The end is kept, because a message that quotes a long value gives the limit or the advice after it. */
const TAIL_BYTES = 500;

/** Cuts the middle out of an error that quotes much of its request, or lists many mistakes. */
export const shortenErrors: Interceptor = (next) => async (request) => {
  const response = await next(request).catch(rethrowShort);
  return response.stream ? { ...response, message: withShortErrors(response.message) } : response;
};

export function shortened(error: ConnectError): ConnectError {
  if (Buffer.byteLength(error.rawMessage) <= MAX_MESSAGE_BYTES) return error;
  const bytes = Buffer.from(error.rawMessage);
  const head = bytes.subarray(0, MAX_MESSAGE_BYTES - TAIL_BYTES);
  return new ConnectError(`${head} … ${bytes.subarray(-TAIL_BYTES)}`, error.code, error.metadata);
}

async function* withShortErrors<T>(messages: AsyncIterable<T>): AsyncGenerator<T> {
  try {
    yield* messages;
  } catch (error) {
    rethrowShort(error);
  }
}

function rethrowShort(error: unknown): never {
  throw error instanceof ConnectError ? shortened(error) : error;
}
