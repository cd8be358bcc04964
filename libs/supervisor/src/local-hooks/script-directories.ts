import { accessSync, constants, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import type { EventName } from "../lifecycle/state.ts";

const SCRIPTED: readonly EventName[] = ["pre-start", "post-start", "pre-stop", "session-end"];

export interface DirectoryScript {
  path: string;
  executable: boolean;
}

export function scriptDirectories(listed: string | undefined, home: string): string[] {
  const system = listed ? listed.split(":").filter(Boolean) : ["/etc/scion/hooks"];
  return [...new Set([...system, join(home, ".scion/hooks")])];
}

/** In each directory: `EVENT`, `EVENT.sh`, then the files of `EVENT.d` by name. */
export function findScripts(directories: readonly string[], event: EventName): DirectoryScript[] {
  if (!SCRIPTED.includes(event)) return [];
  return directories
    .map((directory) => join(directory, event))
    .flatMap((base) => {
      const names = attempt(() => readdirSync(`${base}.d`)) ?? [];
      return [base, `${base}.sh`, ...names.sort().map((name) => join(`${base}.d`, name))];
    })
    .filter((path) => attempt(() => statSync(path).isFile()))
    .map((path) => ({ path, executable: attempt(() => accessSync(path, constants.X_OK) ?? true) ?? false }));
}

function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    // Most of these paths do not exist.
    return undefined;
  }
}
