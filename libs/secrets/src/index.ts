export type { Grant, Scope } from "./grant.ts";
export { writePrivateFile } from "./private-file.ts";
export { retireSigningKeys, rotateSigningKey } from "./rotate.ts";
export { seal, unseal } from "./seal.ts";
export { type AllSecrets, ensureSecrets, readSecrets, type Secrets } from "./secrets.ts";
export { passwordOf, type ServiceName, writeShares } from "./shares.ts";
export { readToken, signToken, type Token } from "./token.ts";
