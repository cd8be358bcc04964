import { StorageType, type StreamConfig } from "@nats-io/jetstream";
import type { KvOptions } from "@nats-io/kv";
import { nanos } from "@nats-io/transport-node";
import { SHARD_COUNT } from "../shards/shard.ts";
import { ANY, buckets, largeValueStore, type Medium, streamOfBucket, streams, subjects } from "./names.ts";
import { matchesSubject } from "./subject-match.ts";

/** How long the broker remembers a `Nats-Msg-Id`. */
const DUPLICATE_WINDOW_MS = 120_000;

/** How long hook executions and handled events are kept, and so how long a repeated event is recognised. */
export const HOOK_RETENTION_MS = 7 * 24 * 3_600_000;

/** How long an ended Story run can be looked up, and its name stays taken. */
const ENDED_RUN_RETENTION_MS = 24 * 3_600_000;

export type StreamLayout = Partial<StreamConfig> & { name: string };
export type BucketLayout = Partial<KvOptions> & { name: string };

function packetStreams(medium: Medium): StreamLayout[] {
  const storage = medium === "disk" ? StorageType.File : StorageType.Memory;
  return [
    {
      name: streams.ingress[medium],
      description: "Packets from producers, until the hub has routed them",
      subjects: [subjects.ingress(medium, ANY)],
      storage,
    },
    {
      name: streams.inbox[medium],
      description: "Packets for each step, until it has acknowledged them",
      subjects: [subjects.inbox(medium, ANY, ANY)],
      storage,
    },
  ];
}

export const streamLayouts: readonly StreamLayout[] = [
  ...packetStreams("disk"),
  ...packetStreams("memory"),
  {
    name: streams.recordings,
    description: "Recorded packets, each for as long as its settings say",
    subjects: [subjects.recording(ANY, ANY, ANY)],
    allow_msg_ttl: true,
  },
  {
    name: streams.signals,
    description: "Every signal, in order",
    subjects: [subjects.anySignal],
    subject_transform: {
      src: subjects.signal(ANY, ANY, ANY),
      dest: subjects.signalLogTransform(SHARD_COUNT),
    },
    allow_direct: true,
    duplicate_window: nanos(DUPLICATE_WINDOW_MS),
  },
  {
    // Not in the signal log: schedules switch on roll-ups, with which any publisher could erase it.
    name: streams.timers,
    description: "Delayed signals, until they are in the signal log",
    subjects: [subjects.timer(ANY, ANY, ANY), subjects.dueTimers(ANY)],
    allow_msg_schedules: true,
    allow_msg_ttl: true,
    allow_rollup_hdrs: true,
    duplicate_window: nanos(DUPLICATE_WINDOW_MS),
  },
  {
    name: streams.events,
    description: "Lifecycle events, until they are both handled and old",
    subjects: [subjects.event(ANY)],
    duplicate_window: nanos(DUPLICATE_WINDOW_MS),
  },
];

export const bucketLayouts: readonly BucketLayout[] = [
  { name: buckets.shards, description: "Which replica serves which shard", storage: StorageType.Memory },
  { name: buckets.definitions, description: "Applied Stories, Transports and Streams" },
  { name: buckets.storyRuns, description: "Story runs, their sessions and their readiness hooks" },
  { name: buckets.endedRuns, description: "How each Story run ended", ttl: ENDED_RUN_RETENTION_MS },
  { name: buckets.streamSteps, description: "The steps that workers have registered, by stream" },
  { name: buckets.streamRuns, description: "Stream runs: their subscriptions and their outbox" },
  { name: buckets.parkedRuns, description: "Stream runs with work left below their shard's replay cursor" },
  { name: buckets.deadLetters, description: "Signals that could not be handled, and why" },
  { name: buckets.replayCursors, description: "Where each reader of a shard goes on after a restart" },
  { name: buckets.hookHistory, description: "What each event's hooks did", ttl: HOOK_RETENTION_MS },
  { name: buckets.hookCursors, description: "Each shard's oldest unhandled lifecycle event" },
  { name: buckets.hookResponses, description: "Each run's captured responses", ttl: HOOK_RETENTION_MS },
  { name: buckets.agents, description: "Agents, and the events that wait for their hooks" },
  { name: buckets.agentEvents, description: "Waiting events that do not fit in their agent's record" },
];

/** A stream of Weir's, or the one behind a bucket. */
export interface StoredStream {
  name: string;
  storage: StorageType;
  subjects: readonly string[];
  /** Its share of the account's bytes, beside the others of its storage, where each stream must have a size. */
  weight: number;
}

/** The streams that grow with the load. Each of the others has a weight of 1. */
const WEIGHTS: Readonly<Record<string, number>> = {
  [streams.signals]: 24,
  [streams.inbox.disk]: 12,
  [streams.ingress.disk]: 4,
  [streams.inbox.memory]: 36,
  [streams.ingress.memory]: 13,
  [streams.recordings]: 8,
  [streams.timers]: 6,
  [streams.events]: 6,
  [streamOfBucket(buckets.streamRuns)]: 12,
  [streamOfBucket(buckets.hookHistory)]: 4,
  [streamOfBucket(buckets.deadLetters)]: 2,
  [largeValueStore.stream]: 12,
};

function stored({ name, storage = StorageType.File, subjects = [] }: StreamLayout): StoredStream {
  return { name, storage, subjects, weight: WEIGHTS[name] ?? 1 };
}

export const STORED_STREAMS: readonly StoredStream[] = [
  ...streamLayouts.map(stored),
  ...bucketLayouts.map(({ name, storage }) =>
    stored({ name: streamOfBucket(name), storage, subjects: [subjects.bucketKey(name, ">")] }),
  ),
  stored({
    name: largeValueStore.stream,
    subjects: [largeValueStore.chunks(">"), largeValueStore.description(">")],
  }),
];

/** The stream that stores what is published to `subject`. */
export function streamOf(subject: string): StoredStream | undefined {
  return STORED_STREAMS.find((stream) => stream.subjects.some((filter) => matchesSubject(filter, subject)));
}
