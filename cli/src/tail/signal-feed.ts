import { type LoggedSignal, type StreamRun, WeirError } from "@weir/sdk";

/** How many earlier signals the first read gives, as `tail` begins with a file's last lines. */
const RECENT = 10;
const PAGE_SIZE = 1_000;

/**
 * Reads the signals of one stream run by polling. It holds the sequence that it has read up to, so each
 * signal is given once and in order, even if the client reconnects between two reads.
 */
export class SignalFeed {
  readonly run: StreamRun;
  /** The run has been seen to exist. */
  found = false;
  #after = 0;
  #begun = false;

  constructor(run: StreamRun) {
    this.run = run;
  }

  /** The signals stored since the last call. The first call gives only the most recent. */
  async *read(signal: AbortSignal): AsyncGenerator<LoggedSignal> {
    let recent: LoggedSignal[] = [];
    for (let more = true; more; ) {
      // A page token of this list is the sequence after which the page begins.
      const page = await unlessMissing(
        this.run.signals({ pageToken: String(this.#after), limit: PAGE_SIZE, signal }),
      );
      if (!page) break;
      this.found = true;
      more = page.nextPageToken !== undefined;
      this.#after = Number(page.nextPageToken ?? page.items.at(-1)?.sequence ?? this.#after);
      if (this.#begun) yield* page.items;
      else recent = [...recent, ...page.items].slice(-RECENT);
    }
    this.#begun = true;
    yield* recent;
  }

  /** Whether a step may still take a signal. */
  async isOpen(signal: AbortSignal): Promise<boolean> {
    const state = this.found ? await unlessMissing(this.run.state({ signal })) : undefined;
    return state !== undefined && state.status !== "completed";
  }
}

export function unlessMissing<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error: unknown) => {
    if (error instanceof WeirError && error.code === "not_found") return undefined;
    throw error;
  });
}
