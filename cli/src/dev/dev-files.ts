import { stat } from "node:fs/promises";
import type { SourceFile } from "@weir/documents";
import type { WeirOptions } from "@weir/sdk";
import { messageOf, pause } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { withClient } from "../client.ts";
import { titleOf } from "../definitions/definition-title.ts";
import { readSourceFile } from "../definitions/read-files.ts";
import { printable } from "../output/printable.ts";

/**
 * The files are polled, because file events miss a save by rename, a symbolic link and a mounted directory.
 */
const POLL_MS = 200;

/**
 * The files that `weir dev` was given, which it applies at the start and again after each change. It holds
 * each file's content with a fingerprint, and reads a file again only when that changes. The files are
 * applied all together or not at all, so after a bad save the server keeps the last good definitions.
 */
export class DevFiles {
  readonly #names: readonly string[];
  readonly #log: Logger;
  readonly #read = new Map<string, { fingerprint: string; file: SourceFile }>();

  private constructor(names: readonly string[], log: Logger) {
    this.#names = [...new Set(names)];
    this.#log = log;
  }

  /** Throws if one cannot be read. */
  static async open(names: readonly string[], log: Logger): Promise<DevFiles> {
    const files = new DevFiles(names, log);
    await files.#refresh();
    return files;
  }

  /** Throws if one is invalid, and then stores none. */
  async apply(server: WeirOptions): Promise<void> {
    if (this.#names.length === 0) return;
    const files = [...this.#read.values()].map(({ file }) => file);
    const { applied, warnings } = await withClient(server, (weir) => weir.apply(files));
    for (const warning of warnings) this.#log.warn(printable(warning));
    for (const definition of applied) this.#log.info(printable(`applied ${titleOf(definition)}`));
  }

  /** Applies them again after each change, until `signal` aborts. A mistake is logged. */
  async watch(server: WeirOptions, signal: AbortSignal): Promise<void> {
    let tried = [...this.#read.values()].map(({ fingerprint }) => fingerprint).join();
    let before = tried;
    while (this.#names.length > 0 && !signal.aborted) {
      await pause(POLL_MS, signal);
      const now = (await Promise.all(this.#names.map(fingerprintOf))).join();
      // A change is applied only when two polls in a row agree, so that a file is not read while it is half
      // saved.
      const settled = now === before;
      before = now;
      if (!settled || now === tried || signal.aborted) continue;
      tried = now;
      try {
        await this.#refresh();
        await this.apply(server);
        this.#log.info("new runs use the changed files; live Story runs keep the steps they started with");
      } catch (error) {
        for (const line of messageOf(error).split("\n")) this.#log.error(printable(line));
        this.#log.error("nothing was applied. Save the file again when it is mended");
      }
    }
  }

  async #refresh(): Promise<void> {
    for (const name of this.#names) {
      const fingerprint = await fingerprintOf(name);
      if (this.#read.get(name)?.fingerprint !== fingerprint)
        this.#read.set(name, { fingerprint, file: await readSourceFile(name) });
    }
  }
}

/** Changes whenever the file does. A pipe can be read only once, so its fingerprint never changes. */
function fingerprintOf(name: string): Promise<string> {
  return stat(name, { bigint: true }).then(
    (stats) => (stats.isFile() ? `${stats.ino}:${stats.size}:${stats.mtimeNs}:${stats.ctimeNs}` : "no file"),
    () => "unreadable",
  );
}
