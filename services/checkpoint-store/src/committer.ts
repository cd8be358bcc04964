import { randomUUID } from "node:crypto";
import { create, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, checkSignal, isConflict } from "@weir/broker";
import {
  type CommitRequest,
  type StreamRunRecord,
  StreamRunRecordSchema,
  type Subscription,
} from "@weir/proto/weir/v1/checkpoint";
import { applyCommit } from "@weir/turns";
import type { Outbox } from "./outbox.ts";
import { keyOfRun, type RunRecords } from "./run-records.ts";

/** Kept free of a step's data, so that a run can always still move its cursors and take a dead letter. */
const RESERVED_BYTES = 64 * 1024;

/** Commits turns, each with one write. */
export class Committer {
  readonly #broker: Broker;
  readonly #runs: RunRecords;
  readonly #outbox: Outbox;
  /** The last commit in line for each run. Without the line, the steps of one run would undo each other's tries. */
  readonly #lines = new Map<string, Promise<Subscription>>();

  constructor(broker: Broker, runs: RunRecords, outbox: Outbox) {
    this.#broker = broker;
    this.#runs = runs;
    this.#outbox = outbox;
  }

  async commit(request: CommitRequest): Promise<Subscription> {
    // An emit that the broker would refuse must never reach the outbox, where it would stay for ever.
    for (const { stream, runId, type, payloadJson } of (request.effects?.actions ?? []).flatMap(({ kind }) =>
      kind.case === "emit" ? [kind.value] : [],
    ))
      checkSignal(this.#broker, { stream, runId: runId || request.runId, type, payload: payloadJson });
    const key = keyOfRun(request);
    const write = (): Promise<Subscription> => this.#write(key, request);
    const mine = this.#lines.get(key)?.then(write, write) ?? write();
    this.#lines.set(key, mine);
    try {
      return await mine;
    } finally {
      if (this.#lines.get(key) === mine) this.#lines.delete(key);
    }
  }

  async #write(key: string, request: CommitRequest): Promise<Subscription> {
    for (;;) {
      const stored = await this.#runs.get(key);
      const now = timestampNow();
      const before = stored
        ? { ...stored.value, outbox: this.#outbox.unpublished(stored) }
        : create(StreamRunRecordSchema, { uid: randomUUID(), createdAt: now });
      const committed = applyCommit(before, request, now);
      if (!committed) {
        throw new ConnectError(
          `step "${request.step}" has moved on from revision ${request.revision}`,
          Code.Aborted,
        );
      }
      this.#checkSize(before, committed.record, request);
      try {
        await this.#runs.swap(key, committed.record, stored?.revision ?? 0);
        return committed.subscription;
      } catch (error) {
        if (!isConflict(error)) throw error;
      }
    }
  }

  #checkSize(before: StreamRunRecord, after: StreamRunRecord, { effects }: CommitRequest): void {
    const limit = this.#broker.maxBodyBytes - (effects ? RESERVED_BYTES : 0);
    const bytes = toBinary(StreamRunRecordSchema, after).length;
    if (bytes <= limit) return;
    if (before.outbox.length > 0) throw new ConnectError("the run's outbox is full", Code.Unavailable);
    throw new ConnectError(
      `the run's checkpoints, results and emits come to ${bytes} bytes, and the limit is ${limit}`,
      Code.InvalidArgument,
    );
  }
}
