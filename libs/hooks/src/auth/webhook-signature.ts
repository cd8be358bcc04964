import { createHash, createHmac } from "node:crypto";
import { RefusalError } from "../execution/hook-host.ts";

/** The Standard Webhooks headers, over the very bytes that are sent. */
export function signatureHeaders(
  secret: string,
  hookId: string,
  body: string,
  now: number,
): [string, string][] {
  const key = /^(?:whsec_)?([A-Za-z0-9+/]{4,}={0,2})$/.exec(secret.trim())?.[1];
  if (key === undefined)
    throw new RefusalError(
      'the signing secret is not base64. Make one with: echo "whsec_$(openssl rand -base64 32)"',
    );
  const id = messageId(hookId);
  const timestamp = String(Math.floor(now / 1000));
  const signature = createHmac("sha256", Buffer.from(key, "base64"))
    .update(`${id}.${timestamp}.${body}`)
    .digest("base64");
  return [
    ["webhook-id", id],
    ["webhook-timestamp", timestamp],
    ["webhook-signature", `v1,${signature}`],
  ];
}

/** The `webhook-id`. It is a digest, because a hook's id may hold a dot, and dots separate the signed parts. */
export function messageId(hookId: string): string {
  return `msg_${createHash("sha256").update(hookId).digest("hex").slice(0, 32)}`;
}
