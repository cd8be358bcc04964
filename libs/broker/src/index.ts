export { Broker, type BrokerOptions } from "./broker.ts";
export { answerCalls, type CallOptions, call, type Route, route } from "./calls/call.ts";
export { natsLogin, parseNatsUrl } from "./connection/dial.ts";
export { describeFailure } from "./connection/failure.ts";
export { keepRunning } from "./connection/keep-running.ts";
export { subscribe } from "./connection/subscribe.ts";
export { ownerOf, ownerOfSubject, publishEvent } from "./hooks/lifecycle-event.ts";
export { append } from "./jetstream/append.ts";
export { addConsumer, discardConsumer, unlessGone } from "./jetstream/consumers.ts";
export { MAX_PIECE_GAP_MS, PieceJoiner, piecesOf, type WholeRecord } from "./jetstream/pieces.ts";
export { pull, type StreamMessage } from "./jetstream/pull.ts";
export { follow, isConsumerLimit, replay, scan } from "./jetstream/read.ts";
export type { Range } from "./jetstream/read-by-consumer.ts";
export { getMessage, type StoredMessage } from "./jetstream/stored-message.ts";
export { trim } from "./jetstream/trim.ts";
export { ANY, buckets, type Medium, streamOfBucket, streams, subjects } from "./layout/names.ts";
export { PERMISSIONS } from "./layout/permissions.ts";
export { HOOK_RETENTION_MS } from "./layout/stream-configs.ts";
export { keyOf, partsOfKey } from "./layout/subject-token.ts";
export { type DefinitionName, Definitions, UnreadableDefinitionError } from "./records/definitions.ts";
export { parsePage } from "./records/page.ts";
export { getRaw, listRaw } from "./records/raw-records.ts";
export { isConflict, Records, type Stored } from "./records/records.ts";
export { ReplayCursor } from "./records/replay-cursor.ts";
export { serveShards } from "./shards/serve-shards.ts";
export { fnv1a, SHARD_COUNT, shardOf, shardOfAgent } from "./shards/shard.ts";
export {
  DeadLetterRecords,
  deadLetterFilter,
  findDeadLetter,
  storeDeadLetter,
} from "./signals/dead-letter.ts";
export { emitSignal } from "./signals/emit-signal.ts";
export {
  checkValueSize,
  LargeValues,
  MAX_INLINE_BYTES,
  MAX_VALUE_BYTES,
  runOfLargeValue,
} from "./signals/large-values.ts";
export {
  checkName,
  checkSignal,
  checkSignalId,
  checkSignalType,
  type OutgoingSignal,
  publishSignal,
} from "./signals/publish-signal.ts";
export {
  type Redrive,
  readMetadata,
  readNamespace,
  readRedrive,
  readSignalId,
  readSource,
  signalHeaders,
} from "./signals/signal-headers.ts";
export {
  type LogAddress,
  type LoggedMessage,
  parseLogSubject,
  SignalLog,
  validTraceparent,
} from "./signals/signal-log.ts";
export {
  checkEmit,
  outgoingOf,
  outgoingOfTimer,
  type TimerName,
  Timers,
  type Write,
} from "./signals/timers.ts";
export { MAX_STORED_ID_LENGTH, whyUnreadable } from "./signals/unreadable-signal.ts";
