import { clone } from "@bufbuild/protobuf";
import { type Records, type Stored, streams, subjects } from "@weir/broker";
import { type StoryRunRecord, StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { parseStory, parseTransport } from "@weir/story";
import { Notifier, Serial } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import type { ShardContext } from "../hub.ts";
import { type Draft, Inbox } from "../inbox/inbox.ts";
import { InboxLog } from "../inbox/inbox-log.ts";
import { policyOf, SIGNALS_POLICY } from "../inbox/policy.ts";
import type { Origin } from "../inbox/seen.ts";
import { mediumOf, type Plan, type PlannedStep, planRun, SIGNALS_INBOX } from "../routing/plan.ts";
import type { Outcome } from "../routing/route.ts";
import { Drops } from "./drops.ts";

export type RunRecords = Records<typeof StoryRunRecordSchema>;

/** Far more packets than one inbox sees between two restarts of the broker, and easy to spot in a log. */
const NUMBERS_PER_INCARNATION = 10n ** 12n;

export function planOf({ storyJson, transportsJson, inputsJson }: StoryRunRecord): Plan {
  const transports = transportsJson.map((json) => parseTransport(JSON.parse(json)));
  return planRun(parseStory(JSON.parse(storyJson)), transports, JSON.parse(inputsJson));
}

/** A live Story run on the shard that owns it: its record, its plan and its inboxes. */
export class Run {
  readonly context: ShardContext;
  readonly plan: Plan;
  readonly name: { namespace: string; name: string };
  readonly log: Logger;
  readonly drops: Drops;
  readonly inboxes = new Map<string, Inbox>();
  /** Notified when the record changes. */
  readonly changed: Notifier = new Notifier();
  readonly #records: RunRecords;
  readonly #changes = new Serial();
  #stored: Stored<StoryRunRecord>;

  /** `stored` has revision 0 for a run that is yet to be created. */
  constructor(context: ShardContext, records: RunRecords, stored: Stored<StoryRunRecord>, plan: Plan) {
    this.context = context;
    this.plan = plan;
    this.#records = records;
    this.#stored = stored;
    this.name = { namespace: stored.value.name?.namespace ?? "", name: stored.value.name?.name ?? "" };
    this.log = context.log.child({ namespace: this.name.namespace, run: this.name.name });
    this.drops = new Drops(context.metrics, this.log, this.name.name);
    for (const step of plan.steps.values()) this.inboxOf(step);
  }

  get record(): StoryRunRecord {
    return this.#stored.value;
  }

  /** Stores a new run. Each memory inbox gets a first batch, so that an empty one can only have been lost. */
  async create(): Promise<void> {
    await this.guard(Promise.all(this.#memoryInboxes().map((inbox) => inbox.begin(0n))));
    await this.update(() => undefined);
  }

  /** Takes up a stored run. */
  async load(signal: AbortSignal): Promise<void> {
    const inboxes = [...this.inboxes.values()];
    const found = await Promise.all(inboxes.map((inbox) => inbox.load(signal)));
    const lost = this.#memoryInboxes().filter((inbox) => !found[inboxes.indexOf(inbox)]);
    if (lost.length === 0) return;
    this.log.warn("the broker restarted and lost this run's packets; replay.mode: durable would keep them");
    // Receivers drop a sequence they have seen, so numbering must go on from above all earlier ones.
    await this.update((record) => void record.incarnation++);
    const base = BigInt(this.record.incarnation) * NUMBERS_PER_INCARNATION;
    await Promise.all(lost.map((inbox) => inbox.begin(base)));
  }

  /** Runs work that reads the record and then changes it, after all such work that came before. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.#changes.run(() => {
      this.context.tasks.signal.throwIfAborted();
      return work();
    });
  }

  /** Changes the record by compare-and-set. Once the run is live, call it within `inTurn`. */
  async update(change: (record: StoryRunRecord) => void): Promise<void> {
    const { key, revision } = this.#stored;
    const value = clone(StoryRunRecordSchema, this.record);
    change(value);
    this.#stored = { key, value, revision: await this.guard(this.#records.swap(key, value, revision)) };
    this.changed.notify();
  }

  /** Awaits a write. If it fails, the shard starts over. */
  guard<T>(write: Promise<T>): Promise<T> {
    return write.catch((error: unknown) => {
      this.context.tasks.fail(error);
      throw error;
    });
  }

  inboxOf(step: PlannedStep): Inbox {
    const existing = this.inboxes.get(step.inbox);
    if (existing) return existing;
    const shared = step.inbox === SIGNALS_INBOX;
    const medium = shared ? this.plan.medium : mediumOf(step.settings);
    const address = {
      stream: streams.inbox[medium],
      subject: subjects.inbox(medium, this.record.uid, step.inbox),
    };
    const policy = shared ? SIGNALS_POLICY : policyOf(step.settings);
    const inbox = new Inbox(new InboxLog(this.context.broker, address), policy, (reason) =>
      this.drops.count(step.id, reason),
    );
    this.inboxes.set(step.inbox, inbox);
    return inbox;
  }

  /** Puts what one packet or hook became into the inboxes, and adds those to `touched` for flushing. */
  deliver(origin: Origin, outcomes: readonly Outcome[], touched: Set<Inbox>): void {
    const drafts = new Map<Inbox, Draft[]>();
    for (const outcome of outcomes) {
      const { to } = outcome;
      if ("dropped" in outcome) {
        this.drops.count(to.id, outcome.dropped, outcome.cause);
        continue;
      }
      const inbox = this.inboxOf(to);
      const draft = { packet: outcome.packet, step: to.inbox === to.id ? "" : to.id };
      drafts.set(inbox, [...(drafts.get(inbox) ?? []), draft]);
    }
    for (const [inbox, each] of drafts) {
      inbox.offer(origin, each);
      touched.add(inbox);
    }
  }

  #memoryInboxes(): Inbox[] {
    return [...this.inboxes.values()].filter(({ log }) => log.address.stream === streams.inbox.memory);
  }
}
