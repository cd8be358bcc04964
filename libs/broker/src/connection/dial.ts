import { isIP } from "node:net";
import {
  AuthorizationError,
  type ConnectionOptions,
  connect,
  credsAuthenticator,
  type NatsConnection,
} from "@nats-io/transport-node";
import { backoffDelay, messageOf, pause } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { UnusableBrokerError } from "../layout/ensure-storage.ts";
import { REPLY_PREFIX } from "../layout/names.ts";

type UrlLogin = Pick<ConnectionOptions, "servers" | "user" | "pass" | "tls">;

/** The contents of PEM files, and of a NATS credentials file. */
export interface NatsFiles {
  ca?: string;
  cert?: string;
  key?: string;
  creds?: string;
}

/** Splits `nats://user:password@host:port[,...]`, since the client ignores credentials in a URL. */
export function parseNatsUrl(urls: string): UrlLogin {
  const parsed = urls
    .split(",")
    .map((text) => URL.parse(text.includes("://") ? text.trim() : `nats://${text.trim()}`));
  const servers = parsed.map((url) => {
    // The text is not quoted, because it may hold a password.
    if (!url?.host || !["nats:", "tls:"].includes(url.protocol)) {
      throw new UnusableBrokerError("The NATS URL is not of the form nats://[user:password@]host:port.");
    }
    return url.host;
  });
  const login = parsed.find((url) => url?.username);
  // Without this, the client would go on in clear with a server that offers no TLS.
  const secure = parsed.some((url) => url?.protocol === "tls:") && { tls: {} };
  if (!login) return { servers, ...secure };
  return {
    servers,
    ...secure,
    user: decodeURIComponent(login.username),
    pass: decodeURIComponent(login.password),
  };
}

/** Any certificate makes TLS a requirement, and credentials replace the user and password. */
export function natsLogin(
  { servers = [], user, pass, tls }: UrlLogin,
  { ca, cert, key, creds }: NatsFiles,
): ConnectionOptions {
  const identity =
    creds === undefined ? { user, pass } : { authenticator: credsAuthenticator(Buffer.from(creds)) };
  if (!tls && ca === undefined && cert === undefined) return { servers, ...identity };
  // The client checks the certificate of a server given by address against "localhost", unless told the host.
  const [host = "", ...others] = new Set(
    [servers].flat().map((server) => server.replace(/:\d+$|[[\]]/g, "")),
  );
  const address = isIP(host) !== 0 && others.length === 0 && { host };
  return { servers, ...identity, tls: { ca, cert, key, ...address } };
}

/** Connects, waiting for a broker that is not up yet. The connection then outlasts any outage. */
export async function dial(
  login: ConnectionOptions,
  log: Logger,
  signal: AbortSignal,
): Promise<NatsConnection> {
  for (let attempt = 0; ; attempt++) {
    signal.throwIfAborted();
    try {
      const nats = await connect({
        ...login,
        inboxPrefix: REPLY_PREFIX,
        maxReconnectAttempts: -1,
        reconnectTimeWait: 250,
        timeout: 3_000,
        // Notices a frozen broker within about 6 s; the default takes minutes.
        pingInterval: 2_000,
        maxPingOut: 2,
        // Capturing a stack for each request halves the publish rate.
        noAsyncTraces: true,
      });
      restoreServers(nats, login);
      return nats;
    } catch (error) {
      if (error instanceof AuthorizationError) {
        throw new UnusableBrokerError(
          "NATS refused the user and password. Check WEIR_NATS_URL and WEIR_SECRETS, or WEIR_NATS_CREDS.",
        );
      }
      if (attempt % 10 === 0)
        log.warn({ servers: login.servers, cause: messageOf(error) }, "waiting for NATS");
      await pause(backoffDelay(attempt, { baseMs: 100, maxMs: 2_000 }), signal);
    }
  }
}

/** The client forgets for good each server that was down at its first connect, which may leave it only one. */
function restoreServers(nats: NatsConnection, { servers = [] }: ConnectionOptions): void {
  const pool = nats.getServers();
  const configured = [servers].flat();
  if (pool.filter(({ gossiped }) => !gossiped).length < configured.length)
    nats.setServers([...new Set([...pool.map(({ listen }) => listen), ...configured])]);
}
