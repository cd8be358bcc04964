import { createHash, createPrivateKey } from "node:crypto";
import type { AuthClient } from "google-auth-library";
import { LRUCache } from "lru-cache";
import { RefusalError } from "../execution/hook-host.ts";
import type { HttpSender } from "../http/http-sender.ts";
import type { ServiceAccountKey } from "./key-file.ts";

/** Scion's margin, so that a token never expires on its way. */
const REFRESH_EARLY_MS = 5 * 60_000;

/** Several hooks may wait for one token, so its request has a limit of its own. */
const TOKEN_TIMEOUT_MS = 10_000;

/** Bounds the keys that an executor keeps in memory for agents that have ended. */
const MAX_CLIENTS = 256;

type Library = typeof import("google-auth-library");

/**
 * Fetches Google access tokens. It keeps a client for each of the most recently used pairs of credential and
 * scopes, and each client caches its token in memory. A client that fails is dropped, so the next try starts
 * afresh, as it does after a restart. Google's library is loaded only when the first token is needed.
 */
export class GoogleTokens {
  readonly #clients = new LRUCache<string, Promise<AuthClient>>({ max: MAX_CLIENTS });
  readonly #sender: HttpSender;

  constructor(sender: HttpSender) {
    this.#sender = sender;
  }

  ofKey(key: ServiceAccountKey, scopes: string[]): Promise<string> {
    return this.#token([key, scopes], async ({ JWT }) => {
      checkPrivateKey(key);
      const client = new JWT({
        email: key.client_email,
        key: key.private_key,
        scopes,
        eagerRefreshThresholdMillis: REFRESH_EARLY_MS,
        transporterOptions: {
          fetchImplementation: (_url, init) => this.#exchange(key.token_uri, String(init?.body)),
        },
      });
      // The hook's own policy decides whether to try again.
      client.transporter.interceptors.request.add({
        resolved: async (options) => ({ ...options, retry: false, retryConfig: undefined }),
      });
      return client;
    });
  }

  /** Application Default Credentials: `keyFilename`, else gcloud's file, else the metadata server. */
  ofThisProcess(keyFilename: string | undefined, scopes: string[]): Promise<string> {
    return this.#token([keyFilename, scopes], async ({ GoogleAuth }) => {
      // With no project id the library would run gcloud to find one, and a token needs none.
      const auth = new GoogleAuth({
        keyFilename,
        scopes,
        projectId: "unused",
        clientOptions: { eagerRefreshThresholdMillis: REFRESH_EARLY_MS },
      });
      return auth.getClient().catch(() => {
        throw new RefusalError(
          "there are no Google default credentials. Set GOOGLE_APPLICATION_CREDENTIALS to a key file",
        );
      });
    });
  }

  async #token(identity: unknown, create: (library: Library) => Promise<AuthClient>): Promise<string> {
    const id = createHash("sha256").update(JSON.stringify(identity)).digest("hex");
    const client = this.#clients.get(id) ?? import("google-auth-library").then(create);
    this.#clients.set(id, client);
    try {
      const { token } = await (await client).getAccessToken();
      if (!token) throw new RefusalError("the token endpoint gave no access token");
      return token;
    } catch (error) {
      this.#clients.delete(id);
      // The library wraps what `#exchange` throws.
      throw error instanceof Error && error.cause instanceof RefusalError ? error.cause : error;
    }
  }

  /** The key's author chose the URL, so it passes the address guard as a hook's own URL does. */
  async #exchange(url: string, body: string): Promise<Response> {
    const headers = new Map([["content-type", "application/x-www-form-urlencoded"]]);
    const answer = await this.#sender.send(
      { method: "POST", url: new URL(url), headers, body },
      TOKEN_TIMEOUT_MS,
      new AbortController().signal,
    );
    if (answer?.outcome.kind === "permanent")
      throw new RefusalError(`no token from the key's token_uri: ${answer.outcome.cause}`);
    if (answer?.outcome.kind !== "success") throw new Error("the token endpoint is unavailable");
    return new Response(answer.response, { headers: { "content-type": "application/json" } });
  }
}

function checkPrivateKey({ private_key }: ServiceAccountKey): void {
  try {
    createPrivateKey(private_key);
  } catch {
    throw new RefusalError("the service account's private_key is not a PEM key. Download the key again");
  }
}
