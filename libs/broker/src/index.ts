export { append } from "./append.ts";
export { Broker, type BrokerOptions } from "./broker.ts";
export { answerCalls, type CallOptions, call, type Route, route } from "./call.ts";
export { addConsumer, discardConsumer, unlessGone } from "./consumers.ts";
export { DeadLetterRecords, deadLetterFilter, findDeadLetter, storeDeadLetter } from "./dead-letter.ts";
export { type DefinitionName, Definitions, UnreadableDefinitionError } from "./definitions.ts";
export { natsLogin, parseNatsUrl } from "./dial.ts";
export { describeFailure } from "./failure.ts";
export { Floor } from "./floor.ts";
export { keepRunning } from "./keep-running.ts";
export {
  checkValueSize,
  LargeValues,
  MAX_INLINE_BYTES,
  MAX_VALUE_BYTES,
  runOfLargeValue,
} from "./large-values.ts";
export { HOOK_RETENTION_MS } from "./layout.ts";
export { ownerOf, ownerOfSubject, publishEvent } from "./lifecycle-event.ts";
export { ANY, buckets, type Medium, streamOfBucket, streams, subjects } from "./names.ts";
export { parsePage } from "./page.ts";
export { PERMISSIONS } from "./permissions.ts";
export { MAX_PIECE_GAP_MS, PieceJoiner, piecesOf, type WholeRecord } from "./pieces.ts";
export {
  checkName,
  checkSignal,
  checkSignalId,
  checkSignalType,
  type OutgoingSignal,
  publishSignal,
} from "./publish-signal.ts";
export { pull, type StreamMessage } from "./pull.ts";
export { getRaw, listRaw } from "./raw-records.ts";
export { follow, isConsumerLimit, replay, scan } from "./read.ts";
export type { Range } from "./read-by-consumer.ts";
export { isConflict, Records, type Stored } from "./records.ts";
export { serveShards } from "./serve-shards.ts";
export { fnv1a, SHARD_COUNT, shardOf, shardOfAgent } from "./shard.ts";
export {
  type Redrive,
  readMetadata,
  readRedrive,
  readSignalId,
  readSourceRun,
  signalHeaders,
} from "./signal-headers.ts";
export {
  type LogAddress,
  type LoggedMessage,
  parseLogSubject,
  SignalLog,
  validTraceparent,
} from "./signal-log.ts";
export { refuseIfStale, watchForPauses } from "./stale-calls.ts";
export { getMessage, type StoredMessage } from "./stored-message.ts";
export { subscribe } from "./subscribe.ts";
export { checkEmit, outgoingOf, outgoingOfTimer, type TimerName, Timers, type Write } from "./timers.ts";
export { keyOf, partsOfKey } from "./token.ts";
export { trim } from "./trim.ts";
