import { create } from "@bufbuild/protobuf";
import { timestampMs, timestampNow } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import {
  DeadLetterRecords,
  deadLetterFilter,
  type OutgoingSignal,
  publishSignal,
  readMetadata,
  readNamespace,
  readSource,
  type Stored,
} from "@weir/broker";
import {
  type DeadLetterRecord,
  type ListDeadLettersRequest,
  type ListedDeadLetter,
  ListedDeadLetterSchema,
} from "@weir/proto/weir/v1/dead_letter";
import { type DeadLetter, DeadLetterCause } from "@weir/proto/weir/v1/dispatch";
import { isLive } from "@weir/turns";
import { sendToStoryRun } from "../outbox/send-to-story-run.ts";
import { readPage } from "../read-page.ts";
import type { StoreReplica } from "../replica-context.ts";
import { keyOfRun } from "../runs/run-records.ts";

interface CloseRequest {
  id: string;
  requestId: string;
}

/**
 * Lists open letters without their signals' bodies. One body may fill a whole message, so the gateway adds
 * them.
 */
export async function listDeadLetters(
  { broker }: StoreReplica,
  { stream, runId, page }: ListDeadLettersRequest,
): Promise<{ letters: ListedDeadLetter[]; nextPageToken: string }> {
  const { items, nextPageToken } = await readPage(
    new DeadLetterRecords(broker),
    deadLetterFilter({ stream, runId }),
    page,
    ListedDeadLetterSchema,
    async ({ value: { letter, closedBy } }) =>
      closedBy ? undefined : create(ListedDeadLetterSchema, { letter }),
  );
  return { letters: items, nextPageToken };
}

export async function discardDeadLetter(replica: StoreReplica, request: CloseRequest): Promise<void> {
  const open = await findOpen(replica, request);
  if (open) await write(replica, open, { closedBy: request.requestId });
}

/**
 * Delivers a dead letter again, and closes it. If another request changes the letter first, the
 * compare-and-set fails, and the caller's next try finds what that request did.
 */
export async function redriveDeadLetter(
  replica: StoreReplica,
  request: CloseRequest,
  signal: AbortSignal,
): Promise<void> {
  let open = await findOpen(replica, request);
  const letter = open?.value.letter;
  if (!open || !letter) return;
  if (letter.send) {
    // The hub detects repeats by producer, and remembers only a few producers for each sender. Each redrive
    // is a new producer, so redrives use a sender of their own and cannot evict the run's producer.
    const sender = { stream: `${letter.stream}:redrive`, runId: letter.runId };
    const refusal = await sendToStoryRun(
      replica.broker,
      sender,
      letter.send,
      { producer: letter.id, number: 1n },
      signal,
    );
    if (refusal !== undefined) throw cannotRedrive(letter, refusal);
  } else {
    const outgoing = await secondDelivery(replica, letter);
    // Store the time before publishing. A repeat after a crash then carries the time of the first try, by
    // which the log's readers know to look for an earlier copy.
    const redrivenAt = open.value.redrivenAt ?? timestampNow();
    if (!open.value.redrivenAt) open = await write(replica, open, { redrivenAt });
    await publishSignal(replica.broker, { ...outgoing, issuedAt: timestampMs(redrivenAt) });
  }
  await write(replica, open, { closedBy: request.requestId });
}

async function secondDelivery(
  { broker, log, runs }: StoreReplica,
  letter: DeadLetter,
): Promise<Omit<OutgoingSignal, "issuedAt">> {
  const { stream, runId, step, runSequence, traceparent } = letter;
  if (letter.cause === DeadLetterCause.WRONG_NAMESPACE) throw cannotRedrive(letter, letter.errorMessage);
  if (!step)
    throw cannotRedrive(letter, "no step could read the message. Send a corrected signal, and discard this");
  const subscription = (await runs.get(keyOfRun(letter)))?.value.subscriptions.find(
    (each) => each.step === step,
  );
  if (!subscription || !isLive(subscription)) throw cannotRedrive(letter, `step "${step}" has ended`);
  const heading = { id: `redrive-${letter.id}`, stream, runId, traceparent, redrive: { step, runSequence } };
  if (letter.sequence === 0n) return { ...heading, firstStart: true, type: "", payload: new Uint8Array() };
  const message = await log.message(Number(letter.sequence));
  if (!message) throw cannotRedrive(letter, "its signal is no longer in the log");
  if (message.data.length > broker.maxBodyBytes)
    throw cannotRedrive(letter, "its body leaves no room for headers");
  return {
    ...heading,
    type: letter.signalType,
    payload: message.data,
    shownId: letter.signalId,
    ...readSource(message.headers),
    namespace: readNamespace(message.headers),
    metadata: readMetadata(message.headers),
  };
}

/** Undefined if this very request has closed the letter. */
async function findOpen(
  { broker }: StoreReplica,
  { id, requestId }: CloseRequest,
): Promise<Stored<DeadLetterRecord> | undefined> {
  for await (const stored of new DeadLetterRecords(broker).scan(deadLetterFilter({ id }))) {
    if (!stored.value.closedBy) return stored;
    if (stored.value.closedBy === requestId) return undefined;
    throw new ConnectError(`dead letter "${id}" was already redriven or discarded`, Code.NotFound);
  }
  throw new ConnectError(`there is no dead letter "${id}"`, Code.NotFound);
}

async function write(
  { broker }: StoreReplica,
  { key, value, revision }: Stored<DeadLetterRecord>,
  change: Partial<Pick<DeadLetterRecord, "closedBy" | "redrivenAt">>,
): Promise<Stored<DeadLetterRecord>> {
  const changed = { ...value, ...change };
  return { key, value: changed, revision: await new DeadLetterRecords(broker).swap(key, changed, revision) };
}

function cannotRedrive({ id }: DeadLetter, reason: string): ConnectError {
  return new ConnectError(`dead letter "${id}" cannot be redriven: ${reason}`, Code.FailedPrecondition);
}
