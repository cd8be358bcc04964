import { setImmediate } from "node:timers/promises";
import {
  type Batch,
  type Document,
  type Finding,
  firstProblems,
  isJsonObject,
  jsonBytes,
  MAX_PROBLEMS,
  type Path,
  type Problem,
  type ReadFile,
  readBatch,
  type SourceFile,
  suggest,
} from "@weir/documents";
import type { Definition, Transport } from "./definition.ts";
import { longListError } from "./long-lists.ts";
import type { Reading } from "./manifest.ts";
import { readStory } from "./story/story.ts";
import { unknownTransportWarnings } from "./story/story-warnings.ts";
import { readStream } from "./stream.ts";
import { storySettingsWarnings, transportSettingsWarnings } from "./transport/settings-warnings.ts";
import { readTransport } from "./transport/transport.ts";

export interface LoadOptions {
  /** Transports that exist already, beside those in the files. */
  knownTransports?: readonly string[];
}

export interface Loaded {
  /** The valid documents, in the order of the files. */
  definitions: Definition[];
  errors: Problem[];
  warnings: Problem[];
}

const READERS = new Map<string, (document: Document) => Reading<Definition>>([
  ["Story", readStory],
  ["Transport", readTransport],
  ["Stream", readStream],
]);

/** These often share a file with a BubuStack Story, which should load without being cut out of it. */
const SKIPPED_KINDS = ["Engram", "EngramTemplate", "Impulse", "ImpulseTemplate", "StoryRun"];

/** Upstream's limit for a Story. */
const MAX_DOCUMENT_BYTES = 2 ** 20;

/** Reads and checks every document of `files`. Bad input never throws: it is in `errors`. */
export function loadDefinitions(files: readonly SourceFile[], options: LoadOptions = {}): Loaded {
  return definitionsIn(readBatch(files), options);
}

/** The same for a service, whose other work gets a turn after each document. */
export async function loadDefinitionsInTurns(
  files: readonly SourceFile[],
  options: LoadOptions,
): Promise<Loaded> {
  const checking = checkDocuments(readBatch(files), options);
  for (let turn = checking.next(); ; turn = checking.next()) {
    if (turn.done) return turn.value;
    await setImmediate();
  }
}

/** Checks every document of files that have been read. */
export function definitionsIn(batch: Batch, options: LoadOptions = {}): Loaded {
  const checking = checkDocuments(batch, options);
  for (let turn = checking.next(); ; turn = checking.next()) if (turn.done) return turn.value;
}

function* checkDocuments({ files, excess }: Batch, options: LoadOptions): Generator<void, Loaded> {
  const errors: Problem[] = excess ? [excess] : [];
  const warnings: Problem[] = [];
  const loaded = new Map<string, { definition: Definition; document: Document }>();

  for (const { name, documents, problems } of files) {
    for (const problem of problems) errors.push(problem);
    if (documents.length + problems.length === 0) {
      errors.push({
        file: name,
        line: 1,
        message: "the file is empty. Add a Story, Transport or Stream.",
      });
    }
    for (const document of documents) {
      if (errors.length > MAX_PROBLEMS) break;
      yield;
      const { definition, ...reading } = readDefinition(document);
      for (const finding of reading.errors) errors.push(document.problem(finding));
      for (const finding of reading.warnings) warnings.push(document.problem(finding));
      if (!definition) continue;
      const title = titleOf(definition);
      const earlier = loaded.get(title);
      if (earlier) errors.push(duplicate(title, earlier.document, document));
      else loaded.set(title, { definition, document });
    }
  }

  const definitions = [...loaded.values()].map(({ definition }) => definition);
  const transports = definitions.filter((definition) => definition.kind === "Transport");
  for (const { definition, document } of loaded.values()) {
    for (const finding of settingsWarnings(definition, transports, options.knownTransports ?? []))
      warnings.push(document.problem(finding));
  }
  return {
    definitions,
    errors: firstProblems(inFileOrder(errors, files)),
    warnings: firstProblems(inFileOrder(warnings, files)),
  };
}

/** These wait until every file is read, because a Story's settings lie over its Transport's. */
function settingsWarnings(
  definition: Definition,
  transports: readonly Transport[],
  stored: readonly string[],
): Finding[] {
  if (definition.kind === "Stream") return [];
  if (definition.kind === "Transport") return transportSettingsWarnings(definition);
  return [
    ...unknownTransportWarnings(definition, [...transports.map(({ name }) => name), ...stored]),
    ...storySettingsWarnings(definition, transports, stored),
  ];
}

function readDefinition(document: Document): Reading<Definition> {
  const refuse = (path: Path, message: string): Reading<Definition> => ({
    errors: [{ path, message }],
    warnings: [],
  });
  const { value } = document;
  if (!isJsonObject(value) || typeof value.kind !== "string") {
    return refuse(
      [],
      `this document has no "kind". A Story, Transport or Stream is a mapping of apiVersion, kind, metadata and spec.`,
    );
  }
  if (SKIPPED_KINDS.includes(value.kind)) {
    const message = `this ${value.kind} is skipped: Weir reads only Story, Transport and Stream documents.`;
    return { errors: [], warnings: [{ path: ["kind"], message }] };
  }
  const read = READERS.get(value.kind);
  if (!read)
    return refuse(["kind"], `unknown kind "${value.kind}". ${suggest(value.kind, [...READERS.keys()])}`);
  const longList = longListError(value);
  if (longList) return { errors: [longList], warnings: [] };
  const bytes = jsonBytes(value);
  if (bytes <= MAX_DOCUMENT_BYTES) return read(document);
  return refuse([], `this ${value.kind} takes ${bytes} bytes as JSON; the most is ${MAX_DOCUMENT_BYTES}.`);
}

function titleOf(definition: Definition): string {
  const name = definition.kind === "Story" ? `${definition.namespace}/${definition.name}` : definition.name;
  return `${definition.kind} "${name}"`;
}

function duplicate(title: string, first: Document, second: Document): Problem {
  const path = ["metadata", "name"];
  const { file, line } = first.problem({ path, message: title });
  return second.problem({
    path,
    message: `${title} is already defined at ${file}:${line}. Rename or remove one.`,
  });
}

function inFileOrder(problems: readonly Problem[], files: readonly ReadFile[]): Problem[] {
  const order = new Map(files.map(({ name }, index) => [name, index]));
  return problems.toSorted((a, b) => (order.get(a.file) ?? 0) - (order.get(b.file) ?? 0) || a.line - b.line);
}
