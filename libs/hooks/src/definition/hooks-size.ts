import { scanJson } from "@weir/documents/json-scan";

/** As deep as a file may nest, and more values than fit in the bytes that the executor takes. */
const LIMITS = { depth: 100, values: 100_000 };

/** Why an agent's hooks are too costly to parse. */
export function hooksSizeProblem(json: string): string | undefined {
  const flaw = scanJson(Buffer.from(json), LIMITS);
  if (flaw?.kind === "depth") return `they nest more than ${LIMITS.depth} levels deep.`;
  return flaw?.kind === "values" ? `they hold more than ${LIMITS.values} values.` : undefined;
}
