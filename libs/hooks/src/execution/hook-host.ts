import type { GuardOptions } from "../http/address-guard.ts";
import type { Network } from "../http/network.ts";
import type { ProxySettings } from "../http/proxy-settings.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/** Its names are as a user would give them to `weir signal`: the host escapes them for the subject. */
export interface HookSignal {
  /** The same on every repeat, so that the broker keeps one. */
  id: string;
  stream: string;
  run: string;
  type: string;
  /** JSON text. */
  payload: string;
  traceparent?: string;
}

export interface ScriptOutput {
  hook: string;
  /** Standard output and error together, capped, with secrets masked. */
  text: string;
}

/** What differs between the executor and the supervisor. Whatever is absent is not allowed. */
export interface HookHost {
  guard: GuardOptions;
  /** Variables of the lowest priority, and what a script inherits. */
  environment?: Environment;
  /** Allows scripts. It is called once when a script that wrote anything has ended. */
  scriptOutput?(output: ScriptOutput): void;
  /** Whether `gcp-default` may send this process's own cloud identity to a host. */
  lendsIdentityTo?(hostname: string): boolean;
  /** Whether the variable of `gcp-service-account` may be a path. Otherwise it must hold the key's JSON. */
  readsKeyFiles?: boolean;
  /** A rejection is a transient failure, unless it is a `RefusalError`. */
  publishSignal?(signal: HookSignal, abort: AbortSignal): Promise<void>;
  /** To each receiving host. 100 by default; 0 is no limit. */
  requestsPerSecond?: number;
  /** By default, those that `environment` asks for. */
  proxies?: ProxySettings;
  network?: Network;
}

/** A failure that another try cannot mend. Its message is logged and stored, so it quotes no value. */
export class RefusalError extends Error {}
