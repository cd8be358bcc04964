import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { scanJson } from "@weir/documents/json-scan";
import { closingAssistantText, type Dialect, readHarnessEvent } from "./dialects.ts";
import { fieldsOf, type Report } from "./report.ts";

/** A transcript grows to many megabytes, and only its last answer matters. */
const TAIL_BYTES = 512 * 1024;
/** A tool's whole output can be in a hook's input. This much still parses in a small heap. */
const MAX_INPUT_MIB = 32;
const INPUT_LIMITS = { depth: 10_000, values: 1_000_000 };

/** What a harness writes to its hook's standard input. Throws, and reads no further, if that is too much to parse. */
export async function collectHarnessInput(input: AsyncIterable<Uint8Array>): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of input) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > MAX_INPUT_MIB * 2 ** 20)
      throw new Error(`Standard input is larger than ${MAX_INPUT_MIB} MiB.`);
  }
  const json = Buffer.concat(chunks);
  const flaw = scanJson(json, INPUT_LIMITS);
  if (flaw?.kind === "depth")
    throw new Error(`Standard input nests more than ${INPUT_LIMITS.depth} levels deep.`);
  if (flaw?.kind === "values")
    throw new Error(`Standard input holds more than ${INPUT_LIMITS.values} values.`);
  return json.toString();
}

/** The report in what a harness wrote to its hook's standard input. */
export function readHarnessInput(dialect: Dialect, input: string): Report | undefined {
  if (input.trim() === "") return undefined;
  const fields = parseObject(input);
  const report = readHarnessEvent(dialect, fields);
  const path = fields.transcript_path;
  if (report?.type !== "event" || report.event !== "agent-end" || report.assistantText) return report;
  if (dialect !== "claude" || typeof path !== "string") return report;
  return { ...report, assistantText: closingAssistantText(readTail(path)) };
}

function parseObject(input: string): Record<string, unknown> {
  const advice = 'Standard input is not a JSON object like {"hook_event_name": "PreToolUse"}.';
  let value: unknown;
  try {
    value = JSON.parse(input);
  } catch (cause) {
    throw new Error(advice, { cause });
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw new Error(advice);
  return fieldsOf(value);
}

function readTail(path: string): string {
  let file: number | undefined;
  try {
    file = openSync(path, "r");
    const tail = Buffer.alloc(TAIL_BYTES);
    const start = Math.max(0, fstatSync(file).size - TAIL_BYTES);
    return tail.toString("utf8", 0, readSync(file, tail, 0, TAIL_BYTES, start));
  } catch {
    // The turn counts all the same.
    return "";
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
