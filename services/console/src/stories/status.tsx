import { SessionState, type StepRun, type StoryRun, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import type { ReactNode } from "react";
import { wordsOf } from "../parts/format.ts";
import { Badge, type Tone } from "../parts/layout.tsx";

const PHASE_TONES: Partial<Record<StoryRunPhase, Tone>> = {
  [StoryRunPhase.PENDING]: "warn",
  [StoryRunPhase.RUNNING]: "busy",
  [StoryRunPhase.SUCCEEDED]: "good",
  [StoryRunPhase.FAILED]: "bad",
  [StoryRunPhase.TIMEOUT]: "bad",
};

export function Phase({ run: { phase, cancelRequested, endTime } }: { run: StoryRun }): ReactNode {
  if (cancelRequested && !endTime) return <Badge tone="warn">cancelling</Badge>;
  return <Badge tone={PHASE_TONES[phase]}>{wordsOf(StoryRunPhase[phase])}</Badge>;
}

export function connectionOf({ type, session }: StepRun, run: StoryRun): { text: string; tone: Tone } {
  if (type !== "engram") return { text: `${type} step`, tone: "plain" };
  if (session === SessionState.LEFT) return { text: "left", tone: "plain" };
  if (session === SessionState.LOST) return { text: "lost", tone: "bad" };
  if (session !== SessionState.CONNECTED) return { text: "never connected", tone: "warn" };
  return run.endTime ? { text: "was connected", tone: "plain" } : { text: "connected", tone: "good" };
}
