import { errors, jwtVerify, SignJWT } from "jose";
import { type Grant, grantSchema } from "./grant.ts";
import type { Secrets } from "./secrets.ts";

type Keys = Pick<Secrets, "signingKeys">;

/** A token that this deployment signed. */
export interface Token {
  grant: Grant;
  /** In Unix milliseconds. Infinite for a token that does not expire. */
  expiresAt: number;
  /** The key that signed it. The token ends when that key is retired. */
  key: string;
}

/** Without `lifetimeMs`, the token lasts until its key is retired. */
export async function signToken({ signingKeys }: Keys, grant: Grant, lifetimeMs?: number): Promise<string> {
  const [key] = signingKeys;
  if (!key) throw new Error("These secrets hold no signing key. Use the gateway's, or the deployment's own.");
  const token = new SignJWT(grant).setProtectedHeader({ alg: "HS256" }).setIssuedAt();
  if (lifetimeMs !== undefined) token.setExpirationTime(Math.ceil((Date.now() + lifetimeMs) / 1000));
  return token.sign(Buffer.from(key));
}

/** "expired" is said only of a token whose signature holds. */
export async function readToken({ signingKeys }: Keys, text: string): Promise<Token | "expired" | "invalid"> {
  for (const key of signingKeys) {
    try {
      const { payload } = await jwtVerify(text, Buffer.from(key), { algorithms: ["HS256"] });
      const grant = grantSchema.safeParse(payload).data;
      return grant ? { grant, expiresAt: (payload.exp ?? Number.POSITIVE_INFINITY) * 1000, key } : "invalid";
    } catch (error) {
      if (error instanceof errors.JWTExpired) return "expired";
      if (!(error instanceof errors.JOSEError)) throw error;
    }
  }
  return "invalid";
}
