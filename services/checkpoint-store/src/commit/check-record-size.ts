import { Code, ConnectError } from "@connectrpc/connect";
import type { Broker } from "@weir/broker";
import type { StreamRunRecord } from "@weir/proto/weir/v1/checkpoint";
import { bytesOfRun } from "../runs/run-records.ts";

/** Kept free of a step's data, so that a run can always still move its cursors, take a dead letter and end. */
const RESERVED_BYTES = 64 * 1024;

/** Throws UNAVAILABLE if `after` may fit once the outbox is published, and INVALID_ARGUMENT if it never will. */
export function checkRecordSize(
  broker: Broker,
  before: StreamRunRecord,
  after: StreamRunRecord,
  addsData: boolean,
): void {
  const limit = broker.maxBodyBytes - (addsData ? RESERVED_BYTES : 0);
  const bytes = bytesOfRun(after).length;
  if (bytes <= limit) return;
  if (before.outbox.length > 0) throw new ConnectError("the run's outbox is full", Code.Unavailable);
  throw new ConnectError(
    `the signals and packets to send, with the run's state, come to ${bytes} bytes, and the limit is ${limit}`,
    Code.InvalidArgument,
  );
}
