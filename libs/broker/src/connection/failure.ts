import { messageOf } from "@weir/tasks";

/** The words of the client and the server, and what they mean on a broker whose JetStream is on. */
const MEANINGS: readonly [RegExp, string][] = [
  [
    /^jetstream is not enabled$|^nobody answers on /,
    "the stream has no leader: a node is down, or the broker's store is full",
  ],
  [
    /^maximum consumers limit reached$/,
    "maximum consumers limit reached: raise max_consumers on the stream or the NATS account",
  ],
  [/^maximum (bytes|messages) exceeded$/, "the stream is full: make room, or raise its limit"],
  [
    /^insufficient resources$|^resource limits exceeded/,
    "the broker's store is full: make room, or raise its limit",
  ],
];

/** Why a request to the broker failed, for a log or a client. */
export function describeFailure(error: unknown): string {
  const message = messageOf(error);
  return MEANINGS.find(([words]) => words.test(message))?.[1] ?? message;
}
