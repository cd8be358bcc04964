import { type AgentSummary, LeaseState } from "@weir/proto/weir/v1/hook";
import type { ReactNode } from "react";
import { Badge } from "../parts/layout.tsx";

export function AgentPhase({ agent: { phase, lease } }: { agent: AgentSummary }): ReactNode {
  if (lease === LeaseState.LOST) return <Badge tone="bad">lost</Badge>;
  if (phase === "error") return <Badge tone="bad">error</Badge>;
  return <Badge tone={lease === LeaseState.HELD ? "busy" : "plain"}>{phase || "registered"}</Badge>;
}
