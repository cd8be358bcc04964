import { Code, ConnectError } from "@connectrpc/connect";
import { readToken, type Secrets, type Token } from "@weir/secrets";
import { every, messageOf } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";

/** Only tokens with a good signature are cached, so a caller without one cannot evict the others. */
const MAX_CACHED = 10_000;
/** How late an open call may learn that its token has ended. */
const REVIEW_MS = 500;

const REASONS = {
  missing: "the call has no token. Send `authorization: Bearer TOKEN`; `weir token create` prints one.",
  invalid: "the token is not valid for this server. `weir token create` prints one that is.",
  expired: "the token has expired. `weir token create` prints a new one.",
};

interface OpenCall {
  token: Token;
  end(error: ConnectError): void;
}

/**
 * Verifies tokens, and ends the open calls of one that has expired or whose key is retired. It holds the
 * signing keys, the open calls and a cache of verified tokens. The cache spares only the signature check:
 * expiry and key are checked on every call. If the keys cannot be reread, the last ones stay in use.
 */
export class TokenVerifier {
  readonly #verified = new Map<string, Token>();
  readonly #calls = new Set<OpenCall>();
  readonly #reread: (() => Promise<Secrets>) | undefined;
  readonly #log: Logger;
  #signingKeys: string[];
  #unreadable = false;
  #lastRead: Promise<void> = Promise.resolve();
  #nextRead: Promise<void> | undefined;

  constructor({ signingKeys }: Secrets, reread: (() => Promise<Secrets>) | undefined, log: Logger) {
    if (signingKeys.length === 0)
      throw new Error("WEIR_SECRETS holds no signing key. Name the gateway's own directory.");
    this.#signingKeys = signingKeys;
    this.#reread = reread;
    this.#log = log;
  }

  /** Throws `Unauthenticated` unless the header holds a token that is good now. */
  async authenticate(authorization: string | null): Promise<Token> {
    const header = authorization ?? "";
    const token = this.#verified.get(header) ?? (await this.#verify(header));
    const refusal = this.#refusalOf(token);
    if (refusal) throw refusal;
    return token;
  }

  /** Returns the function to call when the call is over. */
  watch(call: OpenCall): () => void {
    this.#calls.add(call);
    return () => this.#calls.delete(call);
  }

  /** Until `signal` aborts, rereads the keys and ends the calls whose token is no longer good. */
  review(signal: AbortSignal): Promise<void> {
    return every(REVIEW_MS, signal, async () => {
      await this.#loadKeys();
      for (const { token, end } of this.#calls) {
        const refusal = this.#refusalOf(token);
        if (refusal) end(refusal);
      }
    });
  }

  async #verify(header: string): Promise<Token> {
    const text = /^Bearer +(\S+)$/i.exec(header)?.[1];
    if (!text) throw refuse("missing");
    let token = await readToken({ signingKeys: this.#signingKeys }, text);
    // The token may be signed with a key that was made since the last read. Clients do not retry this
    // refusal, so reread the keys first.
    if (token === "invalid") {
      await this.#loadKeys();
      token = await readToken({ signingKeys: this.#signingKeys }, text);
    }
    if (typeof token === "string") throw refuse(token);
    if (this.#verified.size >= MAX_CACHED) this.#verified.clear();
    this.#verified.set(header, token);
    return token;
  }

  #refusalOf({ expiresAt, key }: Token): ConnectError | undefined {
    if (Date.now() >= expiresAt) return refuse("expired");
    return this.#signingKeys.includes(key) ? undefined : refuse("invalid");
  }

  /**
   * Reads run one at a time, so that an older file never replaces a newer one. Callers who wait share the
   * next read.
   */
  #loadKeys(): Promise<void> {
    this.#nextRead ??= this.#lastRead.then(() => {
      this.#nextRead = undefined;
      return this.#readKeys();
    });
    this.#lastRead = this.#nextRead;
    return this.#nextRead;
  }

  async #readKeys(): Promise<void> {
    try {
      if (this.#reread) this.#signingKeys = (await this.#reread()).signingKeys;
      this.#unreadable = false;
    } catch (error) {
      if (!this.#unreadable)
        this.#log.warn({ cause: messageOf(error) }, "keeping the signing keys last read");
      this.#unreadable = true;
    }
  }
}

function refuse(reason: keyof typeof REASONS): ConnectError {
  return new ConnectError(REASONS[reason], Code.Unauthenticated);
}
