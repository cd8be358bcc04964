import { styleText } from "node:util";
import type { CallEvent } from "./events.ts";
import { FRAME_MS } from "./frames.ts";
import type { Recording } from "./recording.ts";

const BAR_WIDTH = 30;
const CLEAR_LINE = "\r\x1b[K";

/** Shows a call as it happens: a line for each event, above a progress bar. */
export class Terminal {
  readonly #recording: Recording;
  #bar = "";
  #quartersShown = 0;

  constructor(recording: Recording) {
    this.#recording = recording;
  }

  show(event: CallEvent): void {
    const { name, durationMs, sampleRateHz } = this.#recording;
    if (event.type === "started") {
      this.say(
        "story",
        `run ${event.run}: ${name}, ${seconds(durationMs)} at ${sampleRateHz} Hz, in ${FRAME_MS} ms frames`,
      );
    } else if (event.type === "dialled") {
      this.say("story", `run ${event.run}: a call from the page`);
    } else if (event.type === "greeted") {
      this.say("greeter", `storyrun.ready: "${event.greeting}"`);
    } else if (event.type === "streamed") {
      this.#progress(event.untilMs);
    } else if (event.type === "counted") {
      const { utterance, utterances, talkTimeMs } = event;
      const heard = `${seconds(utterance.durationMs)} from ${seconds(utterance.startMs)}`;
      this.say("signal", `utterance ${utterances}: ${heard}; talk time ${seconds(talkTimeMs)}`);
    } else if (event.type === "suspended") {
      this.say("summary", "the call has ended; suspended until a person approves");
    } else {
      this.say("webhook", `POST ${event.url}\n${JSON.stringify(event.body, null, 2)}`);
    }
  }

  say(who: string, what: string): void {
    process.stdout.write(`${this.#bar && CLEAR_LINE}${label(who)}${what}\n${this.#bar}`);
  }

  askForApproval(commandLine: string): void {
    console.log(`\nTo approve, paste this into another terminal:\n\n  ${commandLine}\n`);
  }

  /** Removes the bar of a call that was cut short. */
  close(): void {
    if (this.#bar) process.stdout.write(CLEAR_LINE);
    this.#bar = "";
  }

  #progress(untilMs: number): void {
    const { durationMs } = this.#recording;
    const share = untilMs >= durationMs ? 1 : untilMs / durationMs;
    const position = `${seconds(untilMs)} of ${seconds(durationMs)}`;
    if (process.stdout.isTTY && share < 1) {
      const filled = "█".repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, "░");
      const bar = `${label("caller")}${filled} ${position}`;
      if (bar !== this.#bar) process.stdout.write(CLEAR_LINE + bar);
      this.#bar = bar;
    } else if (Math.floor(share * 4) > this.#quartersShown) {
      this.#quartersShown = Math.floor(share * 4);
      this.close();
      this.say("caller", `streamed ${position} (${Math.floor(share * 100)}%)`);
    }
  }
}

function label(who: string): string {
  return styleText("cyan", who.padEnd(10), { stream: process.stdout });
}

function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}
