import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import { MAX_FILE_BYTES, readUpTo, sizeProblem } from "@weir/documents/file-size";
import { DefinitionService } from "@weir/proto/weir/v1/definition";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { messageOf } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import { jsonTextOf } from "../json-text.ts";
import { WeirError } from "../weir-error.ts";
import { StoryRunHandle } from "./handle.ts";
import type { Applied, DefinitionFile, RunStoryOptions, StoryRun } from "./story-run.ts";

export async function apply(connection: Connection, files: readonly DefinitionFile[]): Promise<Applied> {
  const request = { files: await Promise.all(files.map(readSource)) };
  const oversized = sizeProblem(request.files);
  if (oversized)
    throw new WeirError("invalid_argument", `${oversized.file}:${oversized.line}: ${oversized.message}`);
  const { applied, warnings } = await connection.request((options) =>
    connection.client(DefinitionService).apply(request, options),
  );
  return { applied: applied.map(({ kind, namespace, name }) => ({ kind, namespace, name })), warnings };
}

export async function runStory(
  connection: Connection,
  story: string,
  options: RunStoryOptions,
): Promise<StoryRun> {
  // The run is named here and not by the server. If the request is retried, it then has the same name and
  // starts no second run.
  const {
    name = `${story.slice(0, 200)}-${randomUUID().slice(0, 8)}`,
    namespace = "default",
    inputs = {},
  } = options;
  const request = { story, name: { namespace, name }, inputsJson: jsonTextOf("inputs", inputs) };
  await connection.request((call) => connection.client(StoryRunService).startStoryRun(request, call));
  return new StoryRunHandle(connection, name, namespace);
}

/** A file that is too large is cut one byte past the limit, for `sizeProblem` to refuse. */
export async function readSource(file: DefinitionFile): Promise<{ name: string; content: Uint8Array }> {
  if (typeof file !== "string" && "content" in file)
    return { name: file.name, content: Buffer.from(file.content) };
  const name = typeof file === "string" ? file : fileURLToPath(file.href);
  try {
    return { name, content: await readUpTo(name, MAX_FILE_BYTES) };
  } catch (cause) {
    throw new WeirError("invalid_argument", `Cannot read ${name}: ${messageOf(cause)}`, { cause });
  }
}
