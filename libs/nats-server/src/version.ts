import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { messageOf } from "@weir/tasks";
import isBelow from "semver/functions/lt.js";

/** The oldest server that has every JetStream feature Weir uses. */
const OLDEST = "2.14.0";
/** The first release without the known advisories of the 2.14 line. */
const PATCHED = "2.14.3";
/** Only a program that is not nats-server takes this long to print its version. */
const VERSION_TIMEOUT_MS = 15_000;

export interface NatsBinary {
  readonly path: string;
  /** Such as `2.14.0`. */
  readonly version: string;
}

/** A usable server, or a sentence that says why the file is not one. */
export type Inspection = { binary: NatsBinary } | { problem: string };

export async function inspectBinary(path: string): Promise<Inspection> {
  let printed: string;
  try {
    printed = (await promisify(execFile)(path, ["--version"], { timeout: VERSION_TIMEOUT_MS })).stdout;
  } catch (error) {
    return { problem: `${path} cannot be run (${messageOf(error).trim()}).` };
  }
  const version = /^nats-server\b\D*(\d+\.\d+\.\d+)/m.exec(printed)?.[1];
  if (version === undefined) return { problem: `${path} is not a nats-server: it reports no version.` };
  if (isBelow(version, OLDEST)) {
    return { problem: `${path} is nats-server ${version}, which is too old: Weir needs ${OLDEST} or later.` };
  }
  return { binary: { path, version } };
}

export function advisoryFor(version: string): string | undefined {
  if (!isBelow(version, PATCHED)) return undefined;
  return (
    `nats-server ${version} has security advisories that ${PATCHED} fixes. Weir runs it on loopback only, ` +
    "with credentials. To use a newer one, put it on PATH or set WEIR_NATS_SERVER."
  );
}
