// A harness loads this on every tool call, so it imports nothing but Node's own modules.
export { DIALECTS, readStatus, STATUS_WORDS } from "./dialects.ts";
export { collectHarnessInput, readHarnessInput } from "./harness-input.ts";
export { type Activity, type HarnessEvent, parseReport, type Report, type ReportDetails } from "./report.ts";
export { GEMINI_SOCKET_VARIABLE, SOCKET_VARIABLE, sendReport } from "./send-report.ts";
