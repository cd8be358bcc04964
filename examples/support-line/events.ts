import type { Utterance } from "./utterances.ts";

/** What happens during a call, for whoever is watching. */
export type CallEvent =
  | { type: "started"; run: string }
  | { type: "dialled"; run: string }
  | { type: "greeted"; greeting: string }
  | { type: "streamed"; untilMs: number }
  | { type: "counted"; utterance: Utterance; utterances: number; talkTimeMs: number }
  | { type: "suspended" }
  | { type: "delivered"; url: string; body: unknown };

export type Report = (event: CallEvent) => void;
