import { Code, ConnectError } from "@connectrpc/connect";

const DEFAULT_SIZE = 100;
const MAX_SIZE = 1000;

/** Reads a `PageRequest` whose token is the sequence or revision after which the page begins. */
export function parsePage({ size = 0, token = "" }: { size?: number; token?: string } = {}): {
  size: number;
  after: number;
} {
  if (!/^\d{0,15}$/.test(token))
    throw new ConnectError("the page token is not one that this list gave", Code.InvalidArgument);
  return { size: Math.min(size || DEFAULT_SIZE, MAX_SIZE), after: Number(token) };
}
