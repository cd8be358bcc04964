// What each service's NATS user may do. A service that starts to use a subject, stream or bucket needs it here.
import { PermissionViolationError } from "@nats-io/transport-node";
import type { ServiceName } from "@weir/secrets";
import { ANY, buckets, largeValueStore, REPLY_PREFIX, streamOfBucket, streams, subjects } from "./names.ts";
import { matchesSubject } from "./subject-match.ts";

export interface Permissions {
  service: ServiceName;
  publish: string[];
  subscribe: string[];
}

const MEDIA = ["disk", "memory"] as const;
const REPLIES = `${REPLY_PREFIX}.>`;
const MEMBERS = subjects.member(ANY);
const ACKS = "$JS.ACK.>";

/** Whichever service starts first creates the storage. None may delete a stream, and only the hub may change one. */
const EVERY_SERVICE = [
  REPLIES,
  subjects.quorumProbe,
  "$JS.API.INFO",
  "$JS.API.STREAM.LIST",
  "$JS.API.STREAM.INFO.*",
  "$JS.API.STREAM.CREATE.*",
];

/** The request that changes a stream. Weir works without it, since users that an older Weir wrote do not have it. */
export function updateOf(stream: string): string {
  return `$JS.API.STREAM.UPDATE.${stream}`;
}

function reads(...names: string[]): string[] {
  return names.flatMap((stream) => [
    `$JS.API.STREAM.MSG.GET.${stream}`,
    subjects.directGet(stream),
    `$JS.API.CONSUMER.*.${stream}.>`,
    subjects.pull(stream, "*"),
  ]);
}

function readsAndTrims(...names: string[]): string[] {
  return names.flatMap((stream) => [
    ...reads(stream),
    `$JS.API.STREAM.PURGE.${stream}`,
    `$JS.API.STREAM.MSG.DELETE.${stream}`,
  ]);
}

function keeps(...names: string[]): string[] {
  return names.flatMap((bucket) => [
    subjects.bucketKey(bucket, ">"),
    ...readsAndTrims(streamOfBucket(bucket)),
  ]);
}

function calls(...services: string[]): string[] {
  return services.map(subjects.anyCall);
}

const SHARDED = [MEMBERS, ...keeps(buckets.shards)];
/** A signal that may be a repeat is first looked up in the log. */
const SIGNALS = [subjects.anySignal, ...reads(streams.signals)];
const LARGE_VALUES = [
  largeValueStore.description("*"),
  largeValueStore.chunks("*"),
  ...readsAndTrims(largeValueStore.stream),
];

export const PERMISSIONS: readonly Permissions[] = [
  {
    service: "connector-gateway",
    publish: [
      ...EVERY_SERVICE,
      ...calls("DefinitionService", "StoryRunService", "SessionService", "AgentService", "HookService"),
      ...calls("CheckpointService", "StreamCatalogService", "DeadLetterService", "TapService"),
      ...MEDIA.map((medium) => subjects.ingress(medium, ANY)),
      ...reads(streams.inbox.disk, streams.inbox.memory, streams.recordings, streams.timers),
      ACKS,
      ...SIGNALS,
      subjects.timer(ANY, ANY, ANY),
      ...LARGE_VALUES,
      subjects.workerPresence,
      subjects.offerReply(ANY, ANY),
    ],
    subscribe: [
      REPLIES,
      subjects.offer(ANY, ANY),
      subjects.sessionNudge(ANY),
      subjects.workerPresence,
      subjects.gatewayUptime,
    ],
  },
  {
    service: "hub-router",
    publish: [
      ...EVERY_SERVICE,
      ...SHARDED,
      ...calls("StoryRunService"),
      ...keeps(buckets.definitions, buckets.storyRuns, buckets.endedRuns),
      ...MEDIA.flatMap((medium) => readsAndTrims(streams.ingress[medium], streams.inbox[medium])),
      ...MEDIA.map((medium) => subjects.inbox(medium, ANY, ANY)),
      ...MEDIA.map((medium) => updateOf(streams.inbox[medium])),
      ACKS,
      ...SIGNALS,
      subjects.recording(ANY, ANY, ANY),
      subjects.sessionNudge(ANY),
      subjects.event(ANY),
    ],
    subscribe: [
      REPLIES,
      MEMBERS,
      ...calls("DefinitionService", "StoryRunService", "SessionService", "InjectionService", "TapService"),
    ],
  },
  {
    service: "signal-dispatcher",
    publish: [
      ...EVERY_SERVICE,
      ...SHARDED,
      ...calls("CheckpointService"),
      ...keeps(buckets.parkedRuns, buckets.replayCursors, buckets.deadLetters),
      ...reads(streams.signals, streamOfBucket(buckets.streamSteps)),
      subjects.offer(ANY, ANY),
      subjects.workerPresence,
      subjects.event(ANY),
    ],
    subscribe: [
      REPLIES,
      MEMBERS,
      ...calls("DispatchService"),
      subjects.offerReply(ANY, ANY),
      subjects.workerPresence,
    ],
  },
  {
    service: "checkpoint-store",
    publish: [
      ...EVERY_SERVICE,
      ...SHARDED,
      ...calls("DispatchService", "InjectionService"),
      ...keeps(
        buckets.streamRuns,
        buckets.streamSteps,
        buckets.parkedRuns,
        buckets.replayCursors,
        buckets.deadLetters,
      ),
      ...readsAndTrims(streams.signals, streams.timers),
      subjects.anySignal,
      subjects.timer(ANY, ANY, ANY),
      ...LARGE_VALUES,
      subjects.event(ANY),
    ],
    subscribe: [REPLIES, MEMBERS, ...calls("CheckpointService", "StreamCatalogService", "DeadLetterService")],
  },
  {
    service: "hook-executor",
    publish: [
      ...EVERY_SERVICE,
      ...SHARDED,
      ...keeps(
        buckets.hookHistory,
        buckets.hookCursors,
        buckets.hookResponses,
        buckets.agents,
        buckets.agentEvents,
      ),
      ...reads(streamOfBucket(buckets.definitions)),
      ...readsAndTrims(streams.events),
      ...SIGNALS,
      subjects.gatewayUptime,
    ],
    subscribe: [REPLIES, MEMBERS, ...calls("AgentService", "HookService")],
  },
];

/** Whether `subject` is among those of `service`. A connection of any other name has those that every service has. */
export function mayUse(service: string | undefined, use: "publish" | "subscribe", subject: string): boolean {
  const own = PERMISSIONS.find((each) => each.service === service);
  const allowed = (own ?? { publish: EVERY_SERVICE, subscribe: [REPLIES] })[use];
  return allowed.some((filter) => matchesSubject(filter, subject));
}

export function isPermissionViolation(error: unknown): boolean {
  return (
    error instanceof PermissionViolationError ||
    (error instanceof Error && error.cause instanceof PermissionViolationError)
  );
}

/** What to tell the operator, if `error` says that NATS denies `service` a subject that it cannot work without. */
export function missingPermission(service: string | undefined, error: unknown): string | undefined {
  if (!(error instanceof PermissionViolationError)) return undefined;
  const { operation, subject } = error;
  const use = operation === "publish" ? "publish" : "subscribe";
  if (!mayUse(service, use, subject) || matchesSubject(updateOf("*"), subject)) return undefined;
  return `NATS does not let this service's user ${use} to ${subject}. Give it the permissions that \`weir secrets init --nats\` writes for ${service}.`;
}
