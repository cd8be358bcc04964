import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import type { Secrets } from "./secrets.ts";

const CIPHER = "aes-256-gcm";
const FORMAT = 1;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Sealed data that this deployment's key does not open. */
class SealError extends Error {}

/**
 * Encrypts what must not lie in the broker in clear: a format byte, the nonce, the ciphertext and its tag.
 * `context` says whose data it is, so that it cannot be opened in another's place.
 */
export function seal(secrets: Secrets, data: Uint8Array, context: string): Uint8Array {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, keyOf(secrets), nonce).setAAD(Buffer.from(context));
  return Buffer.concat([
    Uint8Array.of(FORMAT),
    nonce,
    cipher.update(data),
    cipher.final(),
    cipher.getAuthTag(),
  ]);
}

export function unseal(secrets: Secrets, sealed: Uint8Array, context: string): Uint8Array {
  const key = keyOf(secrets);
  try {
    const nonce = sealed.subarray(1, 1 + NONCE_BYTES);
    const decipher = createDecipheriv(CIPHER, key, nonce, {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(Buffer.from(context)).setAuthTag(sealed.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(sealed.subarray(1 + NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
  } catch (cause) {
    throw new SealError(
      `${context} was stored under other secrets. Restore the secrets.json that belongs to this broker's data.`,
      { cause },
    );
  }
}

function keyOf({ sealingKey }: Secrets): Buffer {
  if (sealingKey) return Buffer.from(sealingKey, "hex");
  throw new Error("WEIR_SECRETS holds no sealing key. Name this service's own directory.");
}
