import { pause, within } from "@weir/tasks";
import { isDiskFull, takesWrites } from "./disk.ts";
import { type NatsServer, type NatsServerOptions, startNatsServer } from "./start.ts";

const CHECK_EVERY_MS = 1_000;
const DISK_FULL = "the disk is full: there is no space left for the broker's data";
const DISK_FAILED = "the broker could not write to its disk";

type Log = Record<"info" | "error", (fields: object, message: string) => void>;

/**
 * Keeps a nats-server working through a full disk. After one failed write, NATS stores nothing more in that stream until
 * it is restarted, however much room there is. So this restarts it on the same port, once the disk takes writes again.
 */
export class SupervisedServer {
  readonly #options: NatsServerOptions;
  readonly #log: Log;
  #server: NatsServer;
  #problem: string | undefined;

  private constructor(server: NatsServer, options: NatsServerOptions, log: Log) {
    this.#server = server;
    this.#options = { ...options, port: server.port };
    this.#log = log;
  }

  static async start(options: NatsServerOptions, log: Log): Promise<SupervisedServer> {
    return new SupervisedServer(await startNatsServer(options), options, log);
  }

  /** The present process. Its URLs stay the same across restarts. */
  get server(): NatsServer {
    return this.#server;
  }

  /** What is wrong with the disk now, if anything. */
  get problem(): string | undefined {
    return this.#problem;
  }

  /** Watches until `signal` aborts, and then stops the server. It rejects if the server dies for another reason than its disk. */
  async run(signal: AbortSignal): Promise<void> {
    try {
      while (!signal.aborted) {
        await this.#watchUntilFailure(signal);
        await this.#restartOnceWritable(signal);
      }
    } finally {
      await this.#server.stop();
    }
  }

  async #watchUntilFailure(signal: AbortSignal): Promise<void> {
    const gone = new AbortController();
    const { exited, writeFailed } = this.#server;
    void exited.then(() => gone.abort());
    await within([signal, gone.signal, writeFailed], async (running) => {
      while (!running.aborted) {
        this.#report((await isDiskFull(this.#options.directory)) ? DISK_FULL : undefined);
        await pause(CHECK_EVERY_MS, running);
      }
    });
    if (signal.aborted) return;
    const writeError = writeFailed.aborted ? String(writeFailed.reason) : undefined;
    const full = /no space|quota/i.test(writeError ?? "") || (await isDiskFull(this.#options.directory));
    if (full || writeError !== undefined) return this.#report(full ? DISK_FULL : DISK_FAILED, writeError);
    const { code, log } = await exited;
    const advice = "Start Weir again: what it acknowledged is on disk.";
    throw new Error(`The broker died (exit status ${code}). ${advice} Its last log:\n${log}`);
  }

  /** Until then the old process runs on, since it still serves reads and the packets that are kept in memory. */
  async #restartOnceWritable(signal: AbortSignal): Promise<void> {
    const { directory } = this.#options;
    for (; !signal.aborted; await pause(CHECK_EVERY_MS, signal)) {
      if (!(await takesWrites(directory))) continue;
      this.#log.info(
        { directory },
        "restarting the broker, which loses the packets of runs that are not durable",
      );
      await this.#server.stop();
      try {
        this.#server = await startNatsServer(this.#options);
        return;
      } catch (error) {
        // The disk may have filled again meanwhile.
        if (await takesWrites(directory)) throw error;
      }
    }
  }

  #report(problem: string | undefined, cause?: string): void {
    if (problem === this.#problem) return;
    this.#problem = problem;
    const { directory } = this.#options;
    if (problem)
      this.#log.error({ directory, cause }, `${problem}. Weir goes on by itself once the disk takes writes`);
    else this.#log.info({ directory }, "the disk takes writes again");
  }
}
