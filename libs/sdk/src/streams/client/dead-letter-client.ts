import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { DeadLetterService, type ListedDeadLetter } from "@weir/proto/weir/v1/dead_letter";
import * as wire from "@weir/proto/weir/v1/dispatch";
import type { Connection } from "../../connection.ts";
import type { Page } from "../../paging/page.ts";
import { readPage } from "../../paging/read-page.ts";
import { checkRunId } from "../run-id.ts";
import type { DeadLetter, DeadLetterCause, ListDeadLettersOptions } from "./dead-letter.ts";

const CAUSES: Partial<Record<wire.DeadLetterCause, DeadLetterCause>> = {
  [wire.DeadLetterCause.INVALID_PAYLOAD]: "invalid_payload",
  [wire.DeadLetterCause.NOT_JSON]: "not_json",
  [wire.DeadLetterCause.MALFORMED]: "malformed",
  [wire.DeadLetterCause.SEND_REFUSED]: "send_refused",
  [wire.DeadLetterCause.WORKER_LOST]: "worker_lost",
  [wire.DeadLetterCause.WRONG_NAMESPACE]: "wrong_namespace",
};

export async function listDeadLetters(
  connection: Connection,
  options: ListDeadLettersOptions,
): Promise<Page<DeadLetter>> {
  const { stream, runId } = options;
  checkRunId(runId);
  const client = connection.client(DeadLetterService);
  return readPage(connection, options, async (page, call) => {
    const { letters, nextPageToken } = await client.listDeadLetters({ stream, runId, page }, call);
    return { items: letters.map(deadLetterOf), nextPageToken };
  });
}

export async function redriveDeadLetter(connection: Connection, id: string): Promise<void> {
  const request = { id, requestId: randomUUID() };
  await connection.request((call) => connection.client(DeadLetterService).redriveDeadLetter(request, call));
}

export async function discardDeadLetter(connection: Connection, id: string): Promise<void> {
  const request = { id, requestId: randomUUID() };
  await connection.request((call) => connection.client(DeadLetterService).discardDeadLetter(request, call));
}

function deadLetterOf({ letter = create(wire.DeadLetterSchema), body }: ListedDeadLetter): DeadLetter {
  return {
    id: letter.id,
    cause: CAUSES[letter.cause] ?? "turn_failed",
    errorMessage: letter.errorMessage,
    errorStack: letter.errorStack || undefined,
    time: letter.time ? timestampDate(letter.time) : new Date(0),
    stream: letter.stream || undefined,
    runId: letter.runId || undefined,
    step: letter.step || undefined,
    signalId: letter.signalId || undefined,
    signalType: letter.signalType || undefined,
    attempts: letter.attempts,
    body: body && new TextDecoder().decode(body),
  };
}
