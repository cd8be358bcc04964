import { CALL_STEPS, type CallEvent, type CallPacket, type CallStep, packetName } from "./call-events.ts";
import { HopChecker } from "./hop-checker.ts";
import { InterruptChecker } from "./interrupt-checker.ts";
import type { Violation } from "./violation.ts";

const NEXT: Record<CallStep, CallStep> = { caller: "stt", stt: "tts", tts: "caller" };

/** What happened in the calls, which shows that the rules had something to judge. */
export interface CallCounts {
  succeeded: number;
  interrupts: number;
  /** Handlers that took a step over from another. */
  takeovers: number;
  /** Stale packets that reached a handler which may not have been told yet. */
  excused: number;
}

export function noCallCounts(): CallCounts {
  return { succeeded: 0, interrupts: 0, takeovers: 0, excused: 0 };
}

/** The rules for one call, from its start to its end. It adds to the `violations` and `counts` that it is given. */
export class CallChecker {
  readonly interrupts: InterruptChecker = new InterruptChecker();
  readonly #name: string;
  readonly #violations: Violation[];
  readonly #counts: CallCounts;
  /** By the step that receives. */
  readonly #hops = { caller: new HopChecker(), stt: new HopChecker(), tts: new HopChecker() };
  /** Each step's latest handler. */
  readonly #served = new Map<CallStep, string>();
  readonly #beganAt = new Map<string, number>();

  constructor(name: string, violations: Violation[], counts: CallCounts) {
    this.#name = name;
    this.#violations = violations;
    this.#counts = counts;
  }

  /** Whether the caller is still speaking, and this process serves one of the steps. */
  dependsOn(process: string): boolean {
    return (
      !this.#hops.stt.closing &&
      [...this.#served.values()].some((handler) => handler.startsWith(`${process}/`))
    );
  }

  add(event: Extract<CallEvent, { handler: string }>, time: number): void {
    const { step, handler } = event;
    switch (event.type) {
      case "began":
        if (this.#served.has(step)) this.#counts.takeovers++;
        this.#served.set(step, handler);
        this.#beganAt.set(handler, time);
        break;
      case "sent":
        this.#hops[NEXT[step]].sent(event.packet);
        this.interrupts.sent(event.packet);
        break;
      case "got":
        this.#arrive(step, handler, event.packet);
        break;
      case "interrupting":
        this.interrupts.interrupting(handler, time);
        break;
      case "interrupted":
        this.#counts.interrupts++;
        this.interrupts.interrupted(handler, time);
        break;
      case "aborted":
        this.interrupts.aborted(handler, event.question);
        break;
      case "closing":
        this.#hops[NEXT[step]].closing = true;
        break;
      case "input-ended":
        if (!this.#hops[step].closing || this.#hops[step].missing.length > 0)
          this.#report("early", `the end of the input of ${step}`);
    }
  }

  /** Judges the call as a whole. Without a phase, it never ended. */
  end(phase?: string): void {
    if (phase === "succeeded") this.#counts.succeeded++;
    else this.#report("unfinished", phase ? `it ended as ${phase}` : "it never ended");
    for (const step of CALL_STEPS) {
      if (!this.#served.has(step)) this.#report("unfinished", `${step} was never served`);
      if (this.#hops[NEXT[step]].hasOverlap) this.#report("overlapped", `two handlers of ${step}`);
      for (const name of this.#hops[step].missing) this.#report("lost", `${name} for ${step}`);
    }
  }

  #arrive(step: CallStep, handler: string, packet: CallPacket): void {
    const what = `${packetName(packet)} for ${step}`;
    const kind = this.#hops[step].got(packet, handler);
    if (kind) this.#report(kind, what);
    const age = this.interrupts.got(packet, handler, this.#beganAt.get(handler) ?? 0);
    if (age === "stale") this.#report("stale", what);
    else if (age === "excused") this.#counts.excused++;
  }

  #report(kind: Violation["kind"], what: string): void {
    this.#violations.push({ kind, item: `${this.#name}: ${what}` });
  }
}
