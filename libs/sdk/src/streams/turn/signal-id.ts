import { createHash } from "node:crypto";

const MAX_ID_LENGTH = 256;

export interface RunAddress {
  stream: string;
  runId: string;
}

/**
 * Makes a signal id that is the same for the same `origin`. A `target` is encoded into the id if it fits, so
 * that `cancelSignal` can find a delayed signal in another run from its id alone.
 */
export function makeSignalId(origin: readonly unknown[], target?: RunAddress): string {
  const id = createHash("sha256").update(JSON.stringify(origin)).digest("hex").slice(0, 32);
  if (!target) return id;
  const names = [target.stream, target.runId].map((name) => Buffer.from(name).toString("base64url"));
  const addressed = [id, ...names].join("~");
  return addressed.length <= MAX_ID_LENGTH ? addressed : id;
}

export function targetOfSignalId(id: string): RunAddress | undefined {
  const [, stream, runId] = /^[\da-f]{32}~([\w-]+)~([\w-]+)$/.exec(id) ?? [];
  const decode = (name: string): string => Buffer.from(name, "base64url").toString();
  return stream && runId ? { stream: decode(stream), runId: decode(runId) } : undefined;
}
