import { StepStatus, StreamRunStatus } from "@weir/proto/weir/v1/stream";
import type { ReactNode } from "react";
import { wordsOf } from "../parts/format.ts";
import { Badge, type Tone } from "../parts/layout.tsx";

const RUN_TONES: Partial<Record<StreamRunStatus, Tone>> = {
  [StreamRunStatus.RUNNING]: "busy",
  [StreamRunStatus.SUSPENDED]: "warn",
  [StreamRunStatus.COMPLETED]: "good",
};

const STEP_TONES: Partial<Record<StepStatus, Tone>> = {
  [StepStatus.WAITING]: "busy",
  [StepStatus.RUNNING]: "busy",
  [StepStatus.SUSPENDED]: "warn",
  [StepStatus.TERMINATED]: "good",
};

export function RunBadge({ status = StreamRunStatus.UNSPECIFIED }: { status?: StreamRunStatus }): ReactNode {
  return <Badge tone={RUN_TONES[status]}>{wordsOf(StreamRunStatus[status])}</Badge>;
}

export function StepBadge({ status = StepStatus.UNSPECIFIED }: { status?: StepStatus }): ReactNode {
  return <Badge tone={STEP_TONES[status]}>{wordsOf(StepStatus[status])}</Badge>;
}
