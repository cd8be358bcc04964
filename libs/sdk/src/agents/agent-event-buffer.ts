import { create } from "@bufbuild/protobuf";
import { timestampFromMs, timestampMs } from "@bufbuild/protobuf/wkt";
import { type AgentEvent, AgentEventSchema } from "@weir/proto/weir/v1/agent";
import { type HookExecution, HookState } from "@weir/proto/weir/v1/hook_history";
import type { Execution, Part, TimedEvent } from "@weir/supervisor/lifecycle";

/**
 * The size of one batch in characters. A character takes up to three bytes, so a call stays under the
 * server's 512 KiB.
 */
const BATCH_SIZE = 128 * 1024;
/**
 * Enough for hours of a busy agent. Beyond it, activity changes are counted and dropped; other events are
 * still kept.
 */
const CAPACITY = 10_000;
const STATES = { succeeded: HookState.SUCCEEDED, failed: HookState.FAILED, skipped: HookState.SKIPPED };

/**
 * An agent's events and hook results, from when they happen until the executor has stored them. They are
 * numbered without gaps and sent in that order, so the executor can recognise a batch that comes twice. The
 * buffer is in memory only: it outlasts an outage of the server, but not a crash of this process.
 */
export class AgentEventBuffer {
  dropped = 0;
  /** The highest number that the executor has stored. */
  stored = 0;
  /** Marks the entries from before the agent's blocking post-start hooks have ended. */
  starting = false;
  #last = 0;
  #waiting: AgentEvent[] = [];

  get empty(): boolean {
    return this.#waiting.length === 0;
  }

  /** The number of the event, or of the one before it if it was dropped. */
  addEvent({ name, time, variables }: TimedEvent, { from, until }: Part): number {
    if (name === "activity-change" && this.#waiting.length >= CAPACITY) this.dropped++;
    else
      this.#waiting.push(
        create(AgentEventSchema, {
          number: ++this.#last,
          type: name,
          time: timestampFromMs(time),
          variables,
          fromHook: from,
          untilHook: until,
          starting: this.starting,
        }),
      );
    return this.#last;
  }

  /** Ends `starting` with an empty entry, and returns its number. */
  addRunning(): number {
    this.starting = false;
    this.#waiting.push(create(AgentEventSchema, { number: ++this.#last, time: timestampFromMs(Date.now()) }));
    return this.#last;
  }

  addResult({ hook, event, id, state, tries, response }: Execution): void {
    if (event === "activity-change" && this.#waiting.length >= CAPACITY) return;
    const wireTries = tries.map(({ startedAt, durationMs, status, cause }) => ({
      startTime: timestampFromMs(startedAt),
      durationMs: Math.max(durationMs, 0),
      httpStatus: status,
      cause,
    }));
    const results = [{ event, response, execution: { hook, id, state: STATES[state], tries: wireTries } }];
    this.#waiting.push(
      create(AgentEventSchema, {
        number: ++this.#last,
        time: timestampFromMs(Date.now()),
        results,
        starting: this.starting,
      }),
    );
  }

  /**
   * The oldest events that fit in one call, and at least one if any is waiting. They stay until
   * `acknowledge`.
   */
  batch(): AgentEvent[] {
    let size = 0;
    const over = this.#waiting.findIndex(({ variables, results }) => {
      size += JSON.stringify([variables, results.map(({ response }) => response)]).length + 512;
      return size > BATCH_SIZE;
    });
    return this.#waiting.slice(0, over === -1 ? undefined : Math.max(over, 1));
  }

  acknowledge(number: number): void {
    this.stored = Math.max(this.stored, number);
    this.#waiting = this.#waiting.filter((event) => event.number > number);
  }

  /** The names of the events that the executor has not stored, including those that were dropped. */
  undelivered(): string[] {
    return [
      ...this.#waiting.flatMap(({ type, untilHook }) => (type && untilHook === undefined ? type : [])),
      ...Array.from({ length: this.dropped }, () => "activity-change"),
    ];
  }
}

export function readExecution({ hook, id, state, tries }: HookExecution): Execution[] {
  if (state !== HookState.SUCCEEDED && state !== HookState.FAILED) return [];
  const read = tries.map(({ startTime, durationMs, httpStatus, cause }) => ({
    startedAt: startTime ? timestampMs(startTime) : 0,
    durationMs,
    status: httpStatus || undefined,
    cause: cause || undefined,
  }));
  return [{ hook, id, event: "", state: state === HookState.FAILED ? "failed" : "succeeded", tries: read }];
}
