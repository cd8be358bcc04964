import { type LoggedSignal, SignalFate } from "@weir/proto/weir/v1/stream";
import type { ReactNode } from "react";
import { Badge, type Tone } from "../parts/layout.tsx";

interface Wording {
  words: string;
  /** What comes between the words and the names of the steps. */
  link?: string;
  tone?: Tone;
}

const WORDINGS: Partial<Record<SignalFate, Wording>> = {
  [SignalFate.HANDLED]: { words: "handled", link: " by ", tone: "good" },
  [SignalFate.WAITING]: { words: "waiting", link: " for ", tone: "busy" },
  [SignalFate.HELD]: { words: "held", link: " by ", tone: "warn" },
  [SignalFate.DEAD_LETTERED]: { words: "dead-lettered", link: " by ", tone: "bad" },
  [SignalFate.UNWANTED]: { words: "wanted by no step", tone: "warn" },
  [SignalFate.STEP_ENDED]: { words: "too late", link: " for ", tone: "warn" },
  [SignalFate.RUN_COMPLETED]: { words: "the run had completed", tone: "warn" },
  [SignalFate.RUN_CANCELLED]: { words: "the run was cancelled", tone: "warn" },
  [SignalFate.REFUSED]: { words: "refused: another namespace", tone: "bad" },
};

/** A sentence for each fate that the signal has at some step, with that of the whole run first. */
export function describeFates({ fate, steps }: LoggedSignal): { text: string; tone?: Tone }[] {
  return [...new Set([fate, ...steps.map((step) => step.fate)])].map((each) => {
    const { words, link = " at ", tone }: Wording = WORDINGS[each] ?? { words: "fate unknown" };
    const names = steps.filter((step) => step.fate === each).map(({ step }) => step);
    return { text: names.length > 0 ? words + link + names.join(", ") : words, tone };
  });
}

export function Fates({ logged }: { logged: LoggedSignal }): ReactNode {
  return (
    <div className="fates">
      {describeFates(logged).map(({ text, tone }) => (
        <Badge key={text} tone={tone}>
          {text}
        </Badge>
      ))}
    </div>
  );
}
