import { clone } from "@bufbuild/protobuf";
import { type Timestamp, timestampMs } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { discardConsumer, type Medium, type Records, type Stored, streams, subjects } from "@weir/broker";
import { suggest } from "@weir/documents";
import { SessionState } from "@weir/proto/weir/v1/story_run";
import {
  type AssignmentRecord,
  type SessionRecord,
  type StepEnd,
  type StoryRunRecord,
  StoryRunRecordSchema,
} from "@weir/proto/weir/v1/story_run_record";
import { parseStory, parseTransport } from "@weir/story";
import { Notifier, SerialQueue } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import type { ShardContext } from "../hub.ts";
import { Inbox } from "../inbox/inbox.ts";
import { InboxLog } from "../inbox/inbox-log.ts";
import { BUILT_IN_POLICY, policyOf } from "../inbox/inbox-policy.ts";
import { PacketCounts } from "../observe/packet-counts.ts";
import { reportUnreadable } from "../observe/report-unreadable.ts";
import { JoinTable } from "../routing/join-table.ts";
import { mediumOf, type PlannedStep, planRun, type RoutingPlan } from "../routing/routing-plan.ts";
import { ChoreTimer } from "./chore-timer.ts";
import { ofStep } from "./record/of-step.ts";

export type StoryRunRecords = Records<typeof StoryRunRecordSchema>;

/** Far more packets than one inbox sees between two restarts of the broker, and easy to spot in a log. */
const NUMBERS_PER_INCARNATION = 10n ** 12n;

export function planOf({ storyJson, transportsJson, inputsJson }: StoryRunRecord): RoutingPlan {
  const transports = transportsJson.map((json) => parseTransport(JSON.parse(json)));
  return planRun(parseStory(JSON.parse(storyJson)), transports, JSON.parse(inputsJson));
}

/**
 * The data of one live Story run: its record, its routing plan, its inboxes and its joins. StoryRunController acts on it.
 * Its `stage` is "active", then "cancelling" if a cancel is asked for, and finally "ended".
 * The record in memory changes only after a compare-and-set write has succeeded, and a failed write restarts the
 * shard. After a crash, the next hub makes the plan again from the stored record, and loads the inboxes.
 */
export class StoryRunState {
  readonly context: ShardContext;
  readonly plan: RoutingPlan;
  readonly name: { namespace: string; name: string };
  readonly log: Logger;
  readonly counts: PacketCounts;
  readonly loadedAt: number = Date.now();
  /** Steps whose gateway has yet to hear that packets were dropped from their inbox. */
  readonly unreportedDrops: Set<PlannedStep> = new Set();
  readonly inboxes = new Map<string, Inbox>();
  readonly joins: JoinTable = new JoinTable((step, reason) => this.counts.drop(step, reason));
  /** Notified when the record changes. */
  readonly changed: Notifier = new Notifier();
  /** Call its `wakeSoon` after any change that may give the run a chore or an earlier deadline. */
  readonly choreTimer: ChoreTimer = new ChoreTimer();
  readonly #records: StoryRunRecords;
  readonly #changes = new SerialQueue();
  #stored: Stored<StoryRunRecord>;

  /** `stored` has revision 0 for a run that is yet to be created. */
  constructor(
    context: ShardContext,
    records: StoryRunRecords,
    stored: Stored<StoryRunRecord>,
    plan: RoutingPlan,
  ) {
    this.context = context;
    this.plan = plan;
    this.#records = records;
    this.#stored = stored;
    this.name = { namespace: stored.value.name?.namespace ?? "", name: stored.value.name?.name ?? "" };
    this.log = context.log.child({ namespace: this.name.namespace, run: this.name.name });
    this.counts = new PacketCounts(this.log);
    for (const step of plan.steps.values()) {
      if (step.inbox && !this.inboxes.has(step.inbox))
        this.inboxes.set(step.inbox, this.#newInbox(step, step.inbox));
    }
  }

  get record(): StoryRunRecord {
    return this.#stored.value;
  }

  get key(): string {
    return this.#stored.key;
  }

  get ended(): boolean {
    return this.record.endTime !== undefined;
  }

  get stage(): "active" | "cancelling" | "ended" {
    if (this.ended) return "ended";
    return this.record.cancelTime ? "cancelling" : "active";
  }

  /** Stores a new run. Each memory inbox gets a first batch, so that `load` can take an empty one for lost. */
  async create(): Promise<void> {
    await this.orRestartShard(Promise.all(this.#memoryInboxes().map((inbox) => inbox.begin(0n))));
    await this.update((record) => Object.assign(record.hooksFinished, this.#newlyFinishedHooks()));
  }

  /** Loads the inboxes of a stored run, and starts afresh any memory inbox that the broker has lost. */
  async load(signal: AbortSignal): Promise<void> {
    const inboxes = [...this.inboxes.values()];
    const onUnreadable = (where: Record<string, unknown>, error: unknown): void =>
      reportUnreadable(this.context, "inbox", { run: this.name.name, ...where }, error);
    const found = await Promise.all(inboxes.map((inbox) => inbox.load(signal, onUnreadable)));
    const lost = this.#memoryInboxes().filter((inbox) => !found[inboxes.indexOf(inbox)]);
    if (lost.length === 0 || this.ended) return;
    this.log.warn("the broker restarted and lost this run's packets; replay.mode: durable would keep them");
    this.context.counters.lostBuffers.inc(lost.length);
    await this.update((record) => {
      // Receivers drop a sequence they have seen, so numbering must go on from above all earlier ones.
      record.incarnation++;
      // The ingress log counts from 1 again, and holds nothing from before a step's end.
      if (this.plan.medium === "memory") for (const end of Object.values(record.ends)) end.position = 0n;
      this.#forgetConsumers(record, lost);
    });
    const base = BigInt(this.record.incarnation) * NUMBERS_PER_INCARNATION;
    const { hooksFinished, hooksPublished } = this.record;
    await Promise.all(
      [...this.inboxes]
        .filter(([, inbox]) => lost.includes(inbox))
        // A run from an older version does not say which hooks were finished, and none may fire twice.
        .map(([name, inbox]) => inbox.begin(base, ofStep(hooksFinished, name) ?? hooksPublished)),
    );
  }

  /** Stores which readiness hooks the memory inboxes are through with, so that only the others come again after a loss. */
  async noteFinishedHooks(): Promise<void> {
    const isDue = (): boolean => !this.ended && Object.keys(this.#newlyFinishedHooks()).length > 0;
    if (!isDue()) return;
    await this.serially(async () => {
      if (isDue())
        await this.update((record) => Object.assign(record.hooksFinished, this.#newlyFinishedHooks()));
    });
  }

  #newlyFinishedHooks(): Record<string, number> {
    const finished = this.plan.hookTakers.flatMap((step): [string, number][] => {
      const { log, hooksFinished } = this.inboxOf(step);
      const isNew = hooksFinished > (ofStep(this.record.hooksFinished, step.inbox ?? "") ?? -1);
      return isNew && log.address.stream === streams.inbox.memory ? [[step.inbox ?? "", hooksFinished]] : [];
    });
    return Object.fromEntries(finished);
  }

  /**
   * A cluster restores a memory stream empty and counting from 1, but restores its consumers at their old positions.
   * Their acknowledgements would then cover the new packets, so they must never be read.
   */
  #forgetConsumers(record: StoryRunRecord, lost: readonly Inbox[]): void {
    for (const step of this.plan.steps.values()) {
      const session = ofStep(record.sessions, step.id);
      if (!session?.consumer || !lost.includes(this.inboxOf(step))) continue;
      discardConsumer(this.context.broker, {
        stream_name: this.inboxOf(step).log.address.stream,
        name: session.consumer,
      });
      session.consumer = "";
    }
  }

  /** Removes the record of a run that has been cleaned up. */
  async erase(): Promise<void> {
    await this.#records.remove(this.#stored.key, this.#stored.revision);
  }

  /** Runs work that reads the record and then changes it, after all such work that came before. */
  serially<T>(work: () => Promise<T>): Promise<T> {
    return this.#changes.run(() => {
      this.context.tasks.signal.throwIfAborted();
      return work();
    });
  }

  /** Changes the record by compare-and-set. Once the run is live, call it within `serially`. */
  async update(change: (record: StoryRunRecord) => void): Promise<void> {
    const { key, revision } = this.#stored;
    const value = clone(StoryRunRecordSchema, this.record);
    change(value);
    this.#stored = {
      key,
      value,
      revision: await this.orRestartShard(this.#records.swap(key, value, revision)),
    };
    this.changed.notify();
    this.choreTimer.wakeSoon();
  }

  /** Awaits a write. If it fails, memory may be ahead of storage, so the shard starts over from what is stored. */
  orRestartShard<T>(write: Promise<T>): Promise<T> {
    return write.catch((error: unknown) => {
      this.context.tasks.fail(error);
      throw error;
    });
  }

  /** The inbox of a step that has one. */
  inboxOf({ id, inbox }: PlannedStep): Inbox {
    const found = inbox && this.inboxes.get(inbox);
    if (found) return found;
    throw new Error(`step "${id}" has no inbox`);
  }

  session({ id }: PlannedStep): SessionRecord | undefined {
    return ofStep(this.record.sessions, id);
  }

  /** Undefined while the step may still send. */
  endOf({ id }: PlannedStep): StepEnd | undefined {
    return ofStep(this.record.ends, id);
  }

  assignmentOf({ id }: PlannedStep): AssignmentRecord | undefined {
    return ofStep(this.record.assignments, id);
  }

  /** Throws unless `id` is the step's present assignment. Only its worker knows that id. */
  checkAssignment(step: PlannedStep, id: string): void {
    if (id === this.assignmentOf(step)?.id) return;
    throw new ConnectError(`step "${step.id}" is no longer assigned to this worker`, Code.FailedPrecondition);
  }

  isConnected(step: PlannedStep): boolean {
    return this.session(step)?.state === SessionState.CONNECTED;
  }

  /** From when to count a step's absence. It could not have come back while no hub had the run, or the hub was stalled. */
  awaySince(left: Timestamp, now: number): number {
    return this.context.stalls.skip(Math.max(timestampMs(left), this.loadedAt), now);
  }

  /** The step that an engram asks for. Throws if there is none. */
  engramStep(id: string): PlannedStep {
    const step = this.plan.steps.get(id);
    if (step?.step.type === "engram") return step;
    if (step) {
      throw new ConnectError(
        `step "${id}" has type ${step.step.type}, which Weir runs itself. No engram connects to it.`,
        Code.InvalidArgument,
      );
    }
    const engrams = this.plan.engrams.map((each) => each.id);
    throw new ConnectError(
      `run "${this.name.name}" has no step "${id}". ${suggest(id, engrams)}`,
      Code.NotFound,
    );
  }

  /**
   * Asks the session's gateway to sync now. If this message is lost, the gateway catches up at its next regular sync.
   */
  nudge(session: SessionRecord | undefined): void {
    if (session?.state === SessionState.CONNECTED)
      this.context.broker.nats.publish(subjects.sessionNudge(session.id));
  }

  nudgeAll(): void {
    for (const session of Object.values(this.record.sessions)) this.nudge(session);
  }

  /** A subject of this run in the inbox stream. */
  logNamed(name: string, medium: Medium): InboxLog {
    const address = { stream: streams.inbox[medium], subject: subjects.inbox(medium, this.record.uid, name) };
    return new InboxLog(this.context.broker, address);
  }

  #newInbox(step: PlannedStep, name: string): Inbox {
    const engram = step.step.type === "engram";
    const log = this.logNamed(name, engram ? mediumOf(step.settings) : this.plan.medium);
    return new Inbox(log, engram ? policyOf(step.settings) : BUILT_IN_POLICY, (reason) => {
      this.counts.drop(step.id, reason);
      if (reason === "dropped_oldest" || reason === "expired") this.unreportedDrops.add(step);
    });
  }

  #memoryInboxes(): Inbox[] {
    return [...this.inboxes.values()].filter(({ log }) => log.address.stream === streams.inbox.memory);
  }
}
