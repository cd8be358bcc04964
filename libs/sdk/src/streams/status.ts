import * as wire from "@weir/proto/weir/v1/stream";
import type { StepStatus } from "./stream-step.ts";

export function stepStatusOf(status: wire.StepStatus | undefined): StepStatus {
  switch (status) {
    case wire.StepStatus.SUSPENDED:
      return "suspended";
    case wire.StepStatus.TERMINATED:
      return "terminated";
    case wire.StepStatus.CANCELLED:
      return "cancelled";
    default:
      return "waiting";
  }
}
