// The package's second export, "weir/testing".
export type {
  RunStepOptions,
  StepOutcome,
  TestCancel,
  TestDeadLetter,
  TestEmit,
  TestSend,
  TestSignal,
} from "./outcome.ts";
export { runStep } from "./run-step.ts";
