import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { reservePort } from "../launcher/port.ts";
import { ROOT, startProcess, type TestProcess } from "../launcher/process.ts";

/** What one benchmark has started. It is all stopped at the end, the last first. */
export class Lifetime {
  readonly #stops: (() => unknown)[] = [];

  static async of<R>(work: (lifetime: Lifetime) => Promise<R>): Promise<R> {
    const lifetime = new Lifetime();
    try {
      return await work(lifetime);
    } finally {
      await lifetime.#end();
    }
  }

  atEnd(stop: () => unknown): void {
    this.#stops.push(stop);
  }

  async keep<T extends { stop(): Promise<unknown> }>(starting: Promise<T>): Promise<T> {
    const thing = await starting;
    this.atEnd(() => thing.stop());
    return thing;
  }

  process(command: readonly string[], env?: Record<string, string>): TestProcess {
    const child = startProcess(command, { cwd: ROOT, env });
    this.atEnd(() => child.kill());
    return child;
  }

  async directory(): Promise<string> {
    const path = await mkdtemp(join(tmpdir(), "weir-bench-"));
    this.atEnd(() => rm(path, { recursive: true }));
    return path;
  }

  async port(): Promise<number> {
    const { port, release } = await reservePort();
    this.atEnd(release);
    return port;
  }

  async #end(): Promise<void> {
    const stop = this.#stops.pop();
    if (!stop) return;
    try {
      await stop();
    } finally {
      await this.#end();
    }
  }
}
