import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { readSmallFileSync, TOO_LARGE } from "@weir/documents/file-size";
import { WeirError } from "./weir-error.ts";

/** Where a server is and how to get in. */
export interface ServerAddress {
  url: string;
  token: string;
  /** In PEM, the authority that signed the server's certificate. */
  ca?: string;
}

/** The data directory of `weir dev`, unless `--data` or `WEIR_DATA` names another. */
export const DATA_DIRECTORY = ".weir";
/** In the data directory: the `ServerAddress` of the last `weir dev`. */
export const SERVER_FILE = "server.json";
const DEFAULT_URL = "http://127.0.0.1:7400";

/** From the options, else `WEIR_URL` and `WEIR_TOKEN`, else the nearest data directory. */
export function findServer(options: Partial<ServerAddress>): ServerAddress {
  const url = options.url || process.env.WEIR_URL;
  const token = options.token || process.env.WEIR_TOKEN;
  const local = url && token ? undefined : readServerFile(findDataDirectory());
  const found = checkUrl(url ?? local?.url ?? DEFAULT_URL);
  // The local token goes to the local server only.
  const chosen = token ?? (local && checkUrl(local.url) === found ? local.token : undefined);
  if (chosen)
    return {
      url: found,
      token: chosen.trim(),
      ...(found.startsWith("https:") && { ca: options.ca || readAuthority() }),
    };
  throw new WeirError(
    "unauthenticated",
    url
      ? `No token for ${found}. Set WEIR_TOKEN; \`weir token create\` on the server prints one.`
      : "No Weir server found. Start one here with `weir dev`, or set WEIR_URL and WEIR_TOKEN.",
  );
}

/** `WEIR_DATA`, else the closest `.weir` in or above the working directory. */
export function findDataDirectory(): string | undefined {
  if (process.env.WEIR_DATA) return resolve(process.env.WEIR_DATA);
  for (let directory = process.cwd(); ; directory = dirname(directory)) {
    if (existsSync(join(directory, DATA_DIRECTORY))) return join(directory, DATA_DIRECTORY);
    if (directory === dirname(directory)) return undefined;
  }
}

/** The server that last kept its data in `directory`, if any did. */
export function readServerFile(directory: string | undefined): ServerAddress | undefined {
  const path = directory && join(directory, SERVER_FILE);
  if (!path || !existsSync(path)) return undefined;
  const advice = `${path} is damaged. Start \`weir dev\` again to rewrite it.`;
  let saved: Partial<Record<keyof ServerAddress, unknown>> | null;
  try {
    saved = JSON.parse(readSmallFileSync(path) ?? "null");
  } catch (cause) {
    throw new WeirError("invalid_argument", advice, { cause });
  }
  if (typeof saved?.url === "string" && typeof saved.token === "string")
    return { url: saved.url, token: saved.token };
  throw new WeirError("invalid_argument", advice);
}

function readAuthority(): string | undefined {
  const path = process.env.WEIR_CA;
  if (!path) return undefined;
  let text: string | undefined;
  try {
    text = readSmallFileSync(path);
  } catch (cause) {
    throw new WeirError("invalid_argument", `Cannot read ${path}, which WEIR_CA names.`, { cause });
  }
  if (text !== undefined) return text;
  throw new WeirError("invalid_argument", `${path}, which WEIR_CA names, ${TOO_LARGE}.`);
}

function checkUrl(text: string): string {
  const url = URL.parse(text);
  if (url?.protocol === "http:" || url?.protocol === "https:") return url.href.replace(/\/$/, "");
  throw new WeirError("invalid_argument", `The server's URL is "${text}". Write it like ${DEFAULT_URL}.`);
}
