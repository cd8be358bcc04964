import { Code, ConnectError } from "@connectrpc/connect";
import type { StoryRunName } from "@weir/proto/weir/v1/story_run";
import { signToken, type Token } from "@weir/secrets";

const SECOND_MS = 1_000;
const DEFAULT_LIFETIME_MS = 15 * 60 * SECOND_MS;
const MAX_LIFETIME_MS = 24 * 60 * 60 * SECOND_MS;

export function readLifetime(ms: number = DEFAULT_LIFETIME_MS): number {
  if (ms >= SECOND_MS && ms <= MAX_LIFETIME_MS) return ms;
  throw new ConnectError(
    `a step's token cannot last ${ms} ms; it must last from a second to a day`,
    Code.InvalidArgument,
  );
}

/** A token for one step that ends no later than `issuer`. It has the same key, so retiring that ends both. */
export function signStepToken(
  issuer: Token,
  { namespace, name }: StoryRunName,
  step: string,
  lifetimeMs: number,
): Promise<string> {
  // Signing rounds the end up to a whole second.
  const leftMs = issuer.expiresAt - Date.now() - SECOND_MS;
  const grant = { scope: "step", namespace, run: name, step } as const;
  return signToken({ signingKeys: [issuer.key] }, grant, Math.min(lifetimeMs, leftMs));
}
