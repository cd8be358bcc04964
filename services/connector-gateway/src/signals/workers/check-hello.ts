import { toBinary } from "@bufbuild/protobuf";
import { type StepDefinition, StepDefinitionSchema } from "@weir/proto/weir/v1/worker";
import { checkSteps, invalid } from "../check-requests.ts";

/** The gateway subscribes for each step, and every dispatcher hears of each once a second. */
const MAX_STEPS = 10_000;
/** What a stream's announcement holds beside its steps, and what each step adds beside its definition and name. */
const ANNOUNCEMENT_BYTES = 1_024;
const STEP_BYTES = 16;

/** Refuses steps that are invalid, or so many or so large that serving them would hold up other workers. */
export function checkHello(steps: readonly StepDefinition[], maxBodyBytes: number): void {
  if (steps.length > MAX_STEPS)
    throw invalid(`the worker has ${steps.length} steps, and the limit is ${MAX_STEPS}`);
  checkSteps(steps);
  const bytesByStream = new Map<string, number>();
  for (const step of steps) {
    const own = toBinary(StepDefinitionSchema, step).length + Buffer.byteLength(step.name) + STEP_BYTES;
    const bytes = (bytesByStream.get(step.stream) ?? ANNOUNCEMENT_BYTES) + own;
    if (bytes > maxBodyBytes)
      throw invalid(
        `the steps of stream "${step.stream}" come to more than the limit of ${maxBodyBytes} bytes`,
      );
    bytesByStream.set(step.stream, bytes);
  }
}
