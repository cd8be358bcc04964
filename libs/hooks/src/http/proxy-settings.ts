import { isIP } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import ipaddr from "ipaddr.js";
import { isLoopback } from "./address-guard.ts";

type Variables = Readonly<Record<string, string | undefined>>;

/** It holds no URL, so that no error can quote one with its password. */
export interface HttpProxy {
  protocol: string;
  /** Without the brackets of an IPv6 address. */
  hostname: string;
  port: string;
  /** The value of `Proxy-Authorization`. */
  authorization?: string;
}

/** Where a connection goes: the URL's host, and the address of it that has passed the guard. */
export interface Destination {
  protocol: string;
  hostname: string;
  address: string;
  port: string;
}

export interface ProxySettings {
  http?: HttpProxy;
  https?: HttpProxy;
  /** The entries of NO_PROXY, in lower case. */
  exempt?: readonly string[];
}

/**
 * Reads the standard proxy variables, if WEIR_HOOK_PROXY asks for that. They are often set for other programs, so
 * alone they change nothing. Throws if one is unusable, because a direct call would go round the proxy.
 */
export function readProxySettings(env: Variables): ProxySettings {
  const wanted = env.WEIR_HOOK_PROXY?.trim() ?? "";
  if (/^(|0|false)$/i.test(wanted)) return {};
  if (!/^(1|true)$/i.test(wanted))
    throw new Error(
      "WEIR_HOOK_PROXY must be true or false. Put the proxy's URL in HTTPS_PROXY or HTTP_PROXY.",
    );
  return {
    http: readProxy(env, env.http_proxy ? "http_proxy" : "HTTP_PROXY"),
    https: readProxy(env, env.https_proxy ? "https_proxy" : "HTTPS_PROXY"),
    exempt: (env.no_proxy || env.NO_PROXY || "").toLowerCase().match(/[^\s,]+/g) ?? [],
  };
}

function readProxy(env: Variables, name: string): HttpProxy | undefined {
  const value = env[name]?.trim();
  if (!value) return undefined;
  const text = value.includes("://") ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An unencoded "/", "?" or "#" in a password would make the user's name the host.
  if (!url || !/^https?:$/.test(url.protocol) || (url.pathname + url.search + url.hash).includes("@")) {
    throw new Error(
      `${name} is not an http or https URL. Write it like http://user:password@proxy:3128, with the password percent-encoded.`,
    );
  }
  const { protocol, hostname, port, username, password } = url;
  const login = Buffer.from(percentDecode(`${username}:${password}`)).toString("base64");
  return {
    protocol,
    hostname: hostname.replace(/^\[|\]$/g, ""),
    port,
    authorization: username || password ? `Basic ${login}` : undefined,
  };
}

/** Undefined if the connection is direct. */
export function proxyFor(settings: ProxySettings, destination: Destination): HttpProxy | undefined {
  const proxy = destination.protocol === "https:" ? settings.https : settings.http;
  if (!proxy || settings.exempt?.some((entry) => exempts(entry, destination))) return undefined;
  // The guard may allow this machine's loopback, but never that of another.
  const isHere = proxy.hostname === "localhost" || isLoopback(proxy.hostname);
  return isLoopback(destination.address) && !isHere ? undefined : proxy;
}

function exempts(entry: string, { hostname, address, port }: Destination): boolean {
  if (entry === "*") return true;
  const [, host = entry, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (onlyPort !== port) return false;
  const pattern = host.replace(/^\[|\]$/g, "");
  const range = isIP(pattern) ? `${pattern}/${isIP(pattern) === 4 ? 32 : 128}` : pattern;
  if (ipaddr.isValidCIDR(range)) {
    const [network, bits] = ipaddr.parseCIDR(range);
    const parsed = ipaddr.process(address);
    return parsed.kind() === network.kind() && parsed.match(network, bits);
  }
  return `.${hostname.replace(/\.$/, "")}`.endsWith(`.${pattern.replace(/^\*?\.|\.$/g, "")}`);
}
