import { errors, jwtVerify, SignJWT } from "jose";
import { z } from "zod";
import type { Secrets } from "./secrets.ts";

const grantSchema = z.object({ scope: z.literal("admin") });

/** What the bearer of a token may do. */
export type Grant = z.infer<typeof grantSchema>;

export function signToken(secrets: Secrets, grant: Grant): Promise<string> {
  return new SignJWT(grant)
    .setProtectedHeader({ alg: "HS256" })
    .setIssuedAt()
    .sign(Buffer.from(secrets.signingKeys[0]));
}

/** The token's grant, or undefined if this deployment did not sign it. */
export async function verifyToken(secrets: Secrets, token: string): Promise<Grant | undefined> {
  for (const key of secrets.signingKeys) {
    try {
      const { payload } = await jwtVerify(token, Buffer.from(key), { algorithms: ["HS256"] });
      return grantSchema.safeParse(payload).data;
    } catch (error) {
      if (!(error instanceof errors.JOSEError)) throw error;
    }
  }
  return undefined;
}
