import type { CallPacket } from "./call-events.ts";

/** How long `ctx.interrupt` waits for a step that does not answer. */
export const HEARING_MS = 2_000;

interface Question {
  asker: string;
  delivered: boolean;
  /** When the first interrupt that overtook it resolved. */
  staleSince?: number;
  /** One of those interrupts resolved so soon that it cannot have given up on a step. */
  everyoneHeard: boolean;
  /** The handlers in which its signal has aborted. */
  told: Set<string>;
}

/**
 * The rule for the interrupts of one call. A question and its answer are stale once an interrupt has resolved that
 * was asked for by the question's own handler after it, or by any handler after the question had arrived.
 */
export class InterruptChecker {
  /** A fault may have broken a step's connection during this call. An interrupt does not wait for such a step. */
  mayDisconnect = false;
  readonly #questions = new Map<string, Question>();
  /** By the handler that waits for it. */
  readonly #open = new Map<string, { time: number; overtaken: Question[] }>();

  sent({ type, question, sender }: CallPacket): void {
    if (type === "question" && question)
      this.#questions.set(question, {
        asker: sender,
        delivered: false,
        everyoneHeard: false,
        told: new Set(),
      });
  }

  interrupting(handler: string, time: number): void {
    const overtaken = [...this.#questions.values()].filter(
      (each) => each.asker === handler || each.delivered,
    );
    this.#open.set(handler, { time, overtaken });
  }

  interrupted(handler: string, time: number): void {
    const open = this.#open.get(handler);
    if (!open) return;
    for (const question of open.overtaken) {
      question.staleSince ??= time;
      question.everyoneHeard ||= time - open.time < HEARING_MS;
    }
  }

  aborted(handler: string, question: string): void {
    this.#questions.get(question)?.told.add(handler);
  }

  /** Takes a packet's arrival at a handler. `excused` is a stale one at a handler that may not have been told yet. */
  got(packet: CallPacket, handler: string, beganAt: number): "fresh" | "excused" | "stale" {
    const question = this.#questions.get(packet.question ?? "");
    if (!question) return "fresh";
    question.delivered = true;
    if (question.staleSince === undefined) return "fresh";
    const wasGivenUpOn = !question.everyoneHeard && beganAt < question.staleSince;
    return !question.told.has(handler) && (wasGivenUpOn || this.mayDisconnect) ? "excused" : "stale";
  }
}
