export { ensureSecrets, readSecrets, type Secrets } from "./secrets.ts";
export { type Grant, signToken, verifyToken } from "./token.ts";
