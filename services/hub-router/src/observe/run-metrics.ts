import { Counter, Gauge, type Registry } from "prom-client";
import type { Inbox } from "../inbox/inbox.ts";
import type { PlannedStep, RoutingPlan } from "../routing/routing-plan.ts";
import type { PacketCounts, StepCounts } from "./packet-counts.ts";

/** The part of a live run that its metrics are read from. */
export interface MeasuredRun {
  readonly name: { name: string };
  readonly plan: RoutingPlan;
  readonly counts: PacketCounts;
  inboxOf(step: PlannedStep): Inbox;
}

interface MeasuredStep {
  step: PlannedStep;
  counts: StepCounts;
  /** Of an engram step. */
  inbox?: Inbox;
}

type Sample = [value: number, labels?: Record<string, string>];

interface Series {
  /** A name that ends in `_total` is a counter. */
  name: string;
  help: string;
  labels?: string[];
  read(state: MeasuredStep): Sample[];
}

/** The names are those of the BubuStack hub, so that its dashboards keep working. */
const SERIES: Series[] = [
  {
    name: "bobravoz_hub_replay_last_ack",
    help: "The last sequence that an at_least_once step has acknowledged.",
    labels: ["partition_bucket"],
    read: (state) => (replays(state) && state.inbox ? lastAcks(state.inbox) : []),
  },
  {
    name: "bobravoz_hub_replay_unacked_current",
    help: "Packets that an at_least_once step has yet to acknowledge.",
    read: (state) => (replays(state) && state.inbox ? [[state.inbox.unacked.messages]] : []),
  },
  {
    name: "bobravoz_hub_buffer_current_size",
    help: "Packets in a step's buffer.",
    read: ({ inbox }) => (inbox ? [[inbox.unacked.messages]] : []),
  },
  {
    name: "bobravoz_hub_buffer_current_bytes",
    help: "Bytes in a step's buffer.",
    read: ({ inbox }) => (inbox ? [[inbox.unacked.bytes]] : []),
  },
  {
    name: "bobravoz_hub_messages_dropped_total",
    help: "Packets that did not reach a step, by reason.",
    labels: ["reason"],
    read: ({ counts }) => [...counts.drops].map(([reason, { count }]) => [count, { reason }]),
  },
  {
    name: "bobravoz_grpc_messages_received_total",
    help: "Packets received from a step.",
    read: ({ counts }) => [[counts.sent]],
  },
  {
    name: "bobravoz_grpc_messages_sent_total",
    help: "Packets routed to a step.",
    read: ({ counts }) => [...counts.routed.values()].map((count) => [count]),
  },
  {
    name: "bobravoz_hub_event_time_watermark_seconds",
    help: "The latest event time among a step's packets.",
    read: ({ counts: { watermark } }) => (watermark === undefined ? [] : [[watermark / 1_000]]),
  },
  {
    name: "bobravoz_hub_event_time_lag_seconds",
    help: "How far that is behind the clock.",
    read: ({ counts: { watermark } }) =>
      watermark === undefined ? [] : [[Math.max(Date.now() - watermark, 0) / 1_000]],
  },
  {
    name: "bobravoz_hub_stream_recordings_total",
    help: "Packets of a step that were recorded.",
    labels: ["mode", "status"],
    read: ({ step, counts }) =>
      counts.recorded > 0
        ? [[counts.recorded, { mode: step.settings.recording.mode, status: "success" }]]
        : [],
  },
];

/** Reads every series from `runs` at each scrape. So counting costs a packet nothing, and an ended run's series go away. */
export function registerRunMetrics(registry: Registry, runs: ReadonlySet<MeasuredRun>): void {
  const live: Gauge = new Gauge({
    name: "weir_hub_runs",
    help: "Story runs that this hub serves.",
    registers: [registry],
    collect: (): void => live.set(runs.size),
  });
  for (const { name, help, labels = [], read } of SERIES) {
    const collect = (): void => {
      metric.reset();
      for (const run of runs) {
        for (const step of run.plan.steps.values()) {
          if (!step.settings.observability.metrics.enabled) continue;
          const inbox = step.step.type === "engram" ? run.inboxOf(step) : undefined;
          for (const [value, extra] of read({ step, counts: run.counts.of(step.id), inbox })) {
            metric.inc({ storyrun: run.name.name, step: step.id, ...extra }, value);
          }
        }
      }
    };
    const options = {
      name,
      help,
      labelNames: ["storyrun", "step", ...labels],
      registers: [registry],
      collect,
    };
    const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
  }
}

function replays({ step }: MeasuredStep): boolean {
  return step.settings.delivery.semantics === "at_least_once";
}

function lastAcks({ policy, cursor, ackedByBucket }: Inbox): Sample[] {
  const buckets: Iterable<[number, bigint]> = policy.perPartition ? ackedByBucket : [[-1, cursor.acked]];
  return [...buckets].map(([bucket, sequence]) => [
    Number(sequence),
    { partition_bucket: bucket < 0 ? "default" : `bucket-${String(bucket).padStart(2, "0")}` },
  ]);
}
