import { headerNames, PROTOCOL_VERSION } from "./names.ts";
import { randomId } from "./platform.ts";

export interface StepAddress {
  namespace: string;
  run: string;
  step: string;
  /** Set by a worker that was given the step. */
  assignment?: string;
}

/** The headers of one new pair of Data and Control calls, by a producer with `stored` packets acknowledged. */
export function sessionHeaders(
  { namespace, run, step, assignment }: StepAddress,
  { producer, stored }: { producer: string; stored: number },
): Record<string, string> {
  return {
    [headerNames.protocol]: PROTOCOL_VERSION,
    [headerNames.namespace]: namespace,
    [headerNames.run]: run,
    [headerNames.step]: step,
    ...(assignment && { [headerNames.assignment]: assignment }),
    [headerNames.followsInterrupts]: "true",
    [headerNames.pair]: randomId(),
    [headerNames.producer]: producer,
    [headerNames.producerAcked]: String(stored),
  };
}
