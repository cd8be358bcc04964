import type { Packet } from "@weir/packet";
import { Notifier } from "@weir/tasks";
import type { Link, Session } from "../session/step-session.ts";
import { Capabilities, type Direction } from "./observed-capabilities.ts";

/** What an engram's Data call and its Control call share. Either may come first. */
export class Pair {
  readonly changed: Notifier = new Notifier();
  session: Session | undefined;
  /** How many of the Data call's packets are stored. */
  stored = 0;
  /** Undefined before the session has opened. */
  link: Link | undefined;
  paused = false;
  readonly capabilities: Capabilities = new Capabilities();
  /** Why the Data call failed. Control ends with it too, for a client that is not reading Data. */
  failure: unknown;
  /** A shut direction holds its packets back, and discards none. */
  readonly open: Record<Direction, boolean> = { upstream: true, downstream: true };

  /** Records news of `session`, unless a newer one has taken its place. */
  report(session: Session, news: Partial<Pick<Pair, "stored" | "link" | "paused" | "session">>): void {
    if (session !== this.session) return;
    Object.assign(this, news);
    this.changed.notify();
  }

  fail(error: unknown): void {
    this.failure ??= error;
    this.changed.notify();
  }

  setOpen(open: Partial<Pair["open"]>): void {
    Object.assign(this.open, open);
    this.session?.changed.notify();
  }

  observe(direction: Direction, message: Packet): void {
    if (this.capabilities.observe(direction, message)) this.changed.notify();
  }
}

/** Brings Data and Control calls of the same step together. The newest Data call is the pair's session. */
export class Pairs {
  readonly #pairs = new Map<string, { pair: Pair; calls: number }>();

  /** Runs one call as a member of its pair. */
  async join(key: string, call: (pair: Pair) => Promise<void>): Promise<void> {
    const known = this.#pairs.get(key);
    const entry = known && known.pair.failure === undefined ? known : { pair: new Pair(), calls: 0 };
    this.#pairs.set(key, entry);
    entry.calls++;
    try {
      await call(entry.pair);
    } finally {
      if (--entry.calls === 0 && this.#pairs.get(key) === entry) this.#pairs.delete(key);
    }
  }
}
