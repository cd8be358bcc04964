import type { ReactNode } from "react";
import { HookLog } from "../agents/hook-log.tsx";
import { PageHeader } from "../parts/layout.tsx";
import { DeadLetters } from "./dead-letters.tsx";

export function FailuresPage(): ReactNode {
  return (
    <>
      <PageHeader title="Failures">What Weir gave up on. Mend the cause, then redrive.</PageHeader>
      <DeadLetters />
      <HookLog title="Failed hooks" failedOnly />
    </>
  );
}
