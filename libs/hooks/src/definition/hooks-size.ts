import { scanJson } from "@weir/documents/json-scan";

/** The depth is that which a file may have. No hooks within the executor's size limit can have this many values. */
const LIMITS = { depth: 100, values: 100_000 };

/** Why an agent's hooks are too costly to parse. */
export function hooksSizeProblem(json: string): string | undefined {
  const flaw = scanJson(Buffer.from(json), LIMITS);
  if (flaw?.kind === "depth") return `they nest more than ${LIMITS.depth} levels deep.`;
  return flaw?.kind === "values" ? `they hold more than ${LIMITS.values} values.` : undefined;
}
