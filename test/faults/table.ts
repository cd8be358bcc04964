import { findViolations, timeToRecover } from "./checker.ts";
import { type Entry, FLOWS } from "./ledger.ts";
import type { Episode } from "./run.ts";

export const TABLE_HEAD = `| Fault | Lost | Doubled | Reordered | Packets | Signals | Hooks | Rejoin |
|---|---|---|---|---|---|---|---|`;

/** One fault as a Markdown row, with its times in seconds. */
export function tableRow(
  { fault, began, from, recovered, rejoined, ended }: Episode,
  ledger: readonly Entry[],
): string {
  const violations = findViolations(ledger).filter(({ time }) => time >= began && time < ended);
  const counts = ["lost", "doubled", "reordered"].map(
    (kind) => violations.filter((violation) => violation.kind === kind).length,
  );
  const waits = FLOWS.map((flow) => timeToRecover(ledger, flow, { from, until: recovered }));
  const rejoin = Math.max(
    ...FLOWS.map((flow) => timeToRecover(ledger, flow, { from: recovered, until: rejoined })),
  );
  const seconds = [...waits, rejoin].map((ms) => (Number.isFinite(ms) ? (ms / 1000).toFixed(1) : "never"));
  return `| ${[`\`${fault}\``, ...counts, ...seconds].join(" | ")} |`;
}
