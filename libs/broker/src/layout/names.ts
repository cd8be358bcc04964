// Every subject, stream and bucket of Weir. docs/subjects.md says what each holds.
import { shardOf } from "../shards/shard.ts";
import { subjectToken } from "./subject-token.ts";

/** Where a run's packets are kept: on disk under `replay.mode: durable`, else in the broker's memory. */
export type Medium = "disk" | "memory";

export const streams = {
  ingress: { disk: "WEIR_INGRESS_DISK", memory: "WEIR_INGRESS_MEMORY" },
  inbox: { disk: "WEIR_INBOX_DISK", memory: "WEIR_INBOX_MEMORY" },
  signals: "WEIR_SIGNALS",
  timers: "WEIR_TIMERS",
  events: "WEIR_EVENTS",
  recordings: "WEIR_RECORDINGS",
} as const;

export const buckets = {
  shards: "weir_shards",
  definitions: "weir_definitions",
  storyRuns: "weir_story_runs",
  endedRuns: "weir_ended_runs",
  streamSteps: "weir_stream_steps",
  streamRuns: "weir_stream_runs",
  parkedRuns: "weir_parked_runs",
  deadLetters: "weir_dead_letters",
  replayCursors: "weir_floors",
  hookHistory: "weir_hook_history",
  hookCursors: "weir_hook_cursors",
  hookResponses: "weir_hook_responses",
  agents: "weir_agents",
  agentEvents: "weir_agent_events",
} as const;

/** The object store of checkpoints and results that are too large for their run's record. */
export const largeValueStore = {
  bucket: "weir_large_values",
  stream: "OBJ_weir_large_values",
  /** Where the object store keeps a value's description, under its name in base64url, and its bytes. */
  description: (encodedName: string): string => `$O.weir_large_values.M.${encodedName}`,
  chunks: (id: string): string => `$O.weir_large_values.C.${id}`,
} as const;

/** Replies to Weir's own requests come here, out of reach of a signal publisher's `_INBOX`. */
export const REPLY_PREFIX = "_WEIR";

/** Stands for every value of a token, where a subject is used as a filter. */
export const ANY: unique symbol = Symbol("any");
type Filter<T> = T | typeof ANY;

function token(value: Filter<string | number>): string {
  return value === ANY ? "*" : subjectToken(String(value));
}

/** A signal's type keeps its dots, so that a subscriber can filter on its parts. */
function typeTokens(type: Filter<string>): string {
  return type === ANY ? ">" : type.split(".").map(subjectToken).join(".");
}

export const subjects = {
  /** Packets from producers, in the order the hub routes them. */
  ingress: (medium: Medium, shard: Filter<number>): string => `weir.ingress.${medium}.${token(shard)}`,

  /** Packets waiting for one step of one run. */
  inbox: (medium: Medium, runUid: Filter<string>, step: Filter<string>): string =>
    `weir.inbox.${medium}.${token(runUid)}.${token(step)}`,

  /** What the `recording` settings keep of the packets that one step sent. */
  recording: (namespace: Filter<string>, run: Filter<string>, step: Filter<string>): string =>
    `weir.recording.${token(namespace)}.${token(run)}.${token(step)}`,

  /** The hub asks the gateway that holds this session to sync now. */
  sessionNudge: (session: Filter<string>): string => `weir.session.${token(session)}`,
  /** Gateways tell every hub of their engram workers. It is among the calls, which the services' NATS users already allow. */
  engramWorkers: "weir.call.SessionService.all.EngramWorkers",

  /** Public: everything a signal publisher may publish to. */
  anySignal: "weir.signal.>",

  /** Public: where a signal is published. */
  signal: (stream: Filter<string>, run: Filter<string>, type: Filter<string>): string =>
    `weir.signal.${token(stream)}.${token(run)}.${typeTokens(type)}`,

  /** Where the broker stores a well-formed signal: the same tokens behind their shard. */
  signalLogTransform: (shards: number): string =>
    `weir.log.{{partition(${shards},1,2)}}.{{wildcard(1)}}.{{wildcard(2)}}.>`,
  signalLogOfShard: (shard: number): string => `weir.log.${shard}.>`,
  signalLog: (stream: string, run: string, type: Filter<string>): string =>
    `weir.log.${shardOf(stream, run)}.${token(stream)}.${token(run)}.${typeTokens(type)}`,

  /** Starts a run without a signal. No type escapes to this last token. */
  startOfRun: (stream: string, run: string): string => `weir.signal.${token(stream)}.${token(run)}.%start`,

  /** The schedule of one delayed signal. When it fires, the broker moves it to `dueTimers`. */
  timer: (stream: Filter<string>, run: Filter<string>, id: Filter<string>): string =>
    `weir.timer.set.${token(stream)}.${token(run)}.${token(id)}`,
  dueTimers: (shard: Filter<number>): string => `weir.timer.due.${token(shard)}`,

  /** A dispatcher offers turns to one of the workers of a step, and hears back on `offerReply`. */
  offer: (stream: Filter<string>, step: Filter<string>): string =>
    `weir.offer.${token(stream)}.${token(step)}`,
  offerReply: (dispatcher: Filter<string>, offer: Filter<number>): string =>
    `weir.offer-reply.${token(dispatcher)}.${token(offer)}`,

  /** Gateways tell the dispatchers which steps have a worker. */
  workerPresence: "weir.worker-presence",

  /** A gateway answers here with the milliseconds for which it has been able to pass on an agent's calls. */
  gatewayUptime: "weir.gateway-uptime",

  /** The lifecycle events of one run. Without a run or an owner, it is the filter for all of them. */
  event: (shard: Filter<number>, owner: Filter<string> = ANY, run: Filter<string> = ANY): string =>
    `weir.event.${token(shard)}.${token(owner)}.${token(run)}`,

  /** A call between services: to the owner of a shard, or without one to any replica. */
  call: (service: string, shard: number | undefined, method: Filter<string>): string =>
    `weir.call.${token(service)}.${shard ?? "any"}.${token(method)}`,
  anyCall: (service: string): string => `weir.call.${token(service)}.>`,

  /** A replica answers here for as long as it lives. */
  member: (id: Filter<string>): string => `weir.member.${token(id)}`,

  /** Every service on a cluster writes here, to learn whether writes commit. The bucket is in memory. */
  quorumProbe: `$KV.${buckets.shards}.quorum-probe`,

  /** The subject under which JetStream keeps a bucket's key. */
  bucketKey: (bucket: string, key: string): string => `$KV.${bucket}.${key}`,

  /** Asks any replica of a stream for messages, without a consumer. */
  messageGet: (stream: string): string => `$JS.API.STREAM.MSG.GET.${stream}`,
  directGet: (stream: string): string => `$JS.API.DIRECT.GET.${stream}`,

  /** Asks JetStream for a consumer's next messages. */
  pull: (stream: string, consumer: string): string => `$JS.API.CONSUMER.MSG.NEXT.${stream}.${consumer}`,
} as const;

/** The stream behind a bucket. */
export function streamOfBucket(bucket: string): string {
  return `KV_${bucket}`;
}
