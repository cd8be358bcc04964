import { fromBinary, toBinary } from "@bufbuild/protobuf";
import type { Span } from "@opentelemetry/api";
import { JoinSnapshotSchema } from "@weir/proto/weir/v1/packet_log";
import { messageOf, SerialQueue } from "@weir/tasks";
import type { DeliveryDraft, Inbox } from "../inbox/inbox.ts";
import type { InboxLog } from "../inbox/inbox-log.ts";
import { type DeliveryOrigin, markSeen, type PacketOrigin } from "../inbox/mark-seen.ts";
import { subjectToInterrupts } from "../interrupts/interrupt-rules.ts";
import { PacketObserver } from "../observe/packet-observer.ts";
import { reportUnreadable } from "../observe/report-unreadable.ts";
import { routeInSpan, startRouteSpan } from "../observe/spans.ts";
import { TapRegistry } from "../observe/tap-registry.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import type { ProducerCredits } from "../sessions/producer-credits.ts";
import type { JoinTable } from "./join-table.ts";
import type { PacketView } from "./packet-view.ts";
import type { RoutingOutcome } from "./routing-outcome.ts";
import type { PlannedStep } from "./routing-plan.ts";
import { type PacketInTransit, selectTargets } from "./select-targets.ts";

/**
 * The name under which the joins are stored, beside the run's inboxes. No step id starts with `_`, so none clashes.
 */
const JOINS_LOG = "_joins";

/** What one packet means for one inbox: its deliveries, their steps, and the steps for which it was interrupted. */
interface Offer {
  drafts: DeliveryDraft[];
  steps: string[];
  interrupted: string[];
}

/**
 * Routes one run's packets: `selectTargets` decides where each goes, and this class offers it to those inboxes. It
 * stores the run's open joins, and holds the inboxes that have yet to store what they were offered.
 * Each completed join's output is stored before the next snapshot of the joins. After a crash the snapshot
 * is loaded and the untrimmed packets come again; each inbox, and the join table, skips those that it has had.
 */
export class PacketRouter {
  readonly taps: TapRegistry;
  readonly #run: StoryRunState;
  readonly #credits: ProducerCredits;
  readonly #observer: PacketObserver;
  readonly #joins: JoinTable;
  readonly #joinLog: InboxLog;
  readonly #joinWrites = new SerialQueue();
  readonly #unflushed = new Set<Inbox>();
  readonly #flushes = new SerialQueue();
  /** A sender with `fanOut: sequential` was routed since the last flush. */
  #flushSequentially = false;

  constructor(run: StoryRunState, credits: ProducerCredits) {
    this.#run = run;
    this.#credits = credits;
    this.taps = new TapRegistry(run);
    this.#observer = new PacketObserver(run.context.broker, run.name, run.counts);
    this.#joins = run.joins;
    this.#joinLog = run.logNamed(JOINS_LOG, run.plan.medium);
  }

  async load(signal: AbortSignal): Promise<void> {
    if (!this.#run.plan.story.steps.some(({ needs }) => needs.length > 1)) return;
    for await (const { data } of this.#joinLog.load(signal)) {
      try {
        this.#joins.restore(fromBinary(JoinSnapshotSchema, data));
      } catch (error) {
        reportUnreadable(this.#run.context, "joins", { run: this.#run.name.name }, error);
      }
    }
  }

  /** Observes and routes a packet from an engram, which was stored in the ingress log at `time`. */
  receive(origin: PacketOrigin, sender: PlannedStep, view: PacketView, time: number): void {
    const end = this.#run.endOf(sender);
    if (end && origin.place && origin.place.position > end.position) {
      this.#run.counts.drop(sender.id, "sent_after_end");
      return;
    }
    try {
      this.#observer.observe(sender, view, time);
      this.taps.offer(sender, view, time);
      const span = startRouteSpan(this.#run, sender, view, time);
      if (span) this.#routeTraced(span, origin, { view, sender, passed: [], after: sender }, time);
      else this.route(origin, { view, sender, passed: [], after: sender }, time);
    } catch (error) {
      // Nothing above talks to the broker, so the fault is in the packet. It is dropped, since a retry would fail
      // too.
      this.#run.counts.drop(sender.id, "unreadable", messageOf(error));
    }
  }

  /**
   * A method of its own, because inside `receive` its closure would cost every packet an allocation, traced or not.
   */
  #routeTraced(span: Span, origin: PacketOrigin, transit: PacketInTransit, time: number): void {
    routeInSpan(span, transit.view, (view) => this.route(origin, { ...transit, view }, time));
  }

  route(origin: PacketOrigin, transit: PacketInTransit, time: number): RoutingOutcome[] {
    const { plan, counts, ended, record } = this.#run;
    if (ended) {
      counts.drop(transit.sender.id, "run_ended");
      return [];
    }
    let isNew: boolean | undefined;
    const selected = selectTargets(plan, transit, (to, id, branches) => {
      isNew ??= markSeen(this.#joins.seen, origin);
      if (!isNew) return undefined;
      this.#expireJoinsOf(to, time);
      return this.#joins.arrive(to, id, branches, time);
    });
    const outcomes = transit.view.interruptible
      ? selected.map((outcome) => subjectToInterrupts(record, origin, transit.sender, outcome))
      : selected;
    this.#flushSequentially ||= transit.sender.settings.routing.fanOut === "sequential";
    this.deliver(origin, outcomes, transit.sender.id);
    return outcomes;
  }

  /**
   * Offers the deliveries made from one packet or hook to their inboxes, and counts the outcomes. `flush` stores
   * them.
   */
  deliver(origin: DeliveryOrigin, outcomes: readonly RoutingOutcome[], sender: string): void {
    const { counts, choreTimer } = this.#run;
    choreTimer.wakeSoon();
    const offers = new Map<Inbox, Offer>();
    for (const outcome of outcomes) {
      const { to } = outcome;
      // The inbox notes it as seen, because the record may no longer call for the drop when the packet comes again.
      if (outcome.kind === "dropped" && outcome.reason === "interrupted")
        this.#offerFor(to, offers).interrupted.push(to.id);
      else if (outcome.kind === "dropped") counts.drop(to.id, outcome.reason, outcome.cause);
      else if (outcome.kind === "filtered") counts.of(to.id).filtered++;
      else if (outcome.kind === "passed" && !to.inbox) counts.route(sender, to.id);
      if (outcome.kind !== "queued") continue;
      if (this.#run.endOf(to)?.gone) {
        counts.drop(to.id, "receiver_ended");
        continue;
      }
      const offer = this.#offerFor(to, offers);
      offer.drafts.push(outcome.draft);
      offer.steps.push(to.id);
    }
    for (const [inbox, { drafts, steps, interrupted }] of offers) {
      this.#unflushed.add(inbox);
      if (!inbox.offer(origin, drafts)) continue;
      for (const step of steps) counts.route(sender, step);
      for (const step of interrupted) counts.drop(step, "interrupted");
    }
  }

  #offerFor(step: PlannedStep, offers: Map<Inbox, Offer>): Offer {
    const inbox = this.#run.inboxOf(step);
    const offer = offers.get(inbox) ?? { drafts: [], steps: [], interrupted: [] };
    offers.set(inbox, offer);
    return offer;
  }

  /** Resolves when everything delivered so far is stored. */
  flush(): Promise<void> {
    return this.#run.orRestartShard(
      this.#flushes.run(async () => {
        const inboxes = [...this.#run.inboxes.values()].filter((inbox) => this.#unflushed.delete(inbox));
        const sequentially = this.#flushSequentially;
        this.#flushSequentially = false;
        this.#credits.review();
        if (sequentially) for (const inbox of inboxes) await inbox.flush();
        else await Promise.all(inboxes.map((inbox) => inbox.flush()));
        // An inbox always keeps its newest batch. After a write, the one before may be ready for trimming.
        if (inboxes.length > 0) this.#run.choreTimer.wakeSoon();
        if (this.#observer.hasUnwritten) await this.#observer.flush();
      }),
    );
  }

  /** Returns when the next join expires. */
  expireJoins(now: number): number {
    return Math.min(...[...this.#run.plan.steps.values()].map((step) => this.#expireJoinsOf(step, now)));
  }

  /** A join does not age while no hub has its run, or while the hub is stalled. */
  #expireJoinsOf(step: PlannedStep, now: number): number {
    const { loadedAt, context } = this.#run;
    return this.#joins.expire(step, now, (opened) =>
      context.stalls.skip(Math.max(opened, loadedAt), Date.now()),
    );
  }

  /**
   * Stores the open joins. Call it before their packets are removed from the ingress log or acknowledged in a
   * built-in step's inbox, because after that a restart could not rebuild them.
   */
  saveJoins(): Promise<void> {
    return this.#run.orRestartShard(
      this.#joinWrites.run(async () => {
        if (!this.#joins.changed || this.#run.ended) return;
        const snapshot = toBinary(JoinSnapshotSchema, this.#joins.snapshot());
        // A completed join is not in the snapshot and will not complete again, so its output must be stored first.
        await this.flush();
        const [first = 0] = await this.#joinLog.write(snapshot);
        await this.#joinLog.trimBefore(first);
      }),
    );
  }

  /** Removes all that the run keeps in the inbox streams. */
  async erase(): Promise<void> {
    await this.saveJoins();
    await this.flush();
    for (const { log } of [...this.#run.inboxes.values(), { log: this.#joinLog }]) await log.erase();
  }
}
