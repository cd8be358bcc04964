export { SealError, seal, unseal } from "./seal.ts";
export { ensureSecrets, readSecrets, type Secrets } from "./secrets.ts";
export { type Grant, signToken, verifyToken } from "./token.ts";
