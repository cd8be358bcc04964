import { fromBinary, toBinary } from "@bufbuild/protobuf";
import type { Span } from "@opentelemetry/api";
import { JoinSnapshotSchema } from "@weir/proto/weir/v1/packet_log";
import { messageOf, SerialQueue } from "@weir/tasks";
import type { DeliveryDraft, Inbox } from "../inbox/inbox.ts";
import type { InboxLog } from "../inbox/inbox-log.ts";
import { type DeliveryOrigin, markSeen, type PacketOrigin } from "../inbox/mark-seen.ts";
import { PacketObserver } from "../observe/packet-observer.ts";
import { reportUnreadable } from "../observe/report-unreadable.ts";
import { routeInSpan, startRouteSpan } from "../observe/spans.ts";
import { TapRegistry } from "../observe/tap-registry.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import type { ProducerCredits } from "../sessions/producer-credits.ts";
import { JoinTable } from "./join-table.ts";
import type { PacketView } from "./packet-view.ts";
import type { RoutingOutcome } from "./routing-outcome.ts";
import type { PlannedStep } from "./routing-plan.ts";
import { type PacketInTransit, selectTargets } from "./select-targets.ts";

/** Beside the run's inboxes. No step id starts with `_`. */
const JOINS_LOG = "_joins";

/** Carries out routing for one run: fills its inboxes, and keeps its joins in step with them. */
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
  #inOrder = false;

  constructor(run: StoryRunState, credits: ProducerCredits) {
    this.#run = run;
    this.#credits = credits;
    this.taps = new TapRegistry(run);
    this.#observer = new PacketObserver(run.context.broker, run.name, run.counts);
    this.#joins = new JoinTable((step, reason) => run.counts.drop(step, reason));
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

  /** A packet from an engram, stored in the ingress log at `time`. */
  receive(origin: PacketOrigin, sender: PlannedStep, view: PacketView, time: number): void {
    try {
      this.#observer.observe(sender, view, time);
      this.taps.offer(sender, view, time);
      const span = startRouteSpan(this.#run, sender, view, time);
      if (span) this.#routeTraced(span, origin, { view, sender, passed: [], after: sender }, time);
      else this.route(origin, { view, sender, passed: [], after: sender }, time);
    } catch (error) {
      // Nothing here talks to the broker, so the same packet would fail again after a restart.
      this.#run.counts.drop(sender.id, "unreadable", messageOf(error));
    }
  }

  /** Apart from `receive`, where its closure would cost every packet an allocation. */
  #routeTraced(span: Span, origin: PacketOrigin, transit: PacketInTransit, time: number): void {
    routeInSpan(span, transit.view, (view) => this.route(origin, { ...transit, view }, time));
  }

  route(origin: PacketOrigin, transit: PacketInTransit, time: number): RoutingOutcome[] {
    const { plan, counts, ended } = this.#run;
    if (ended) {
      counts.drop(transit.sender.id, "run_ended");
      return [];
    }
    let isNew: boolean | undefined;
    const outcomes = selectTargets(plan, transit, (to, id, branches) => {
      isNew ??= markSeen(this.#joins.seen, origin);
      if (!isNew) return undefined;
      this.#expireJoinsOf(to, time);
      return this.#joins.arrive(to, id, branches, time);
    });
    this.#inOrder ||= transit.sender.settings.routing.fanOut === "sequential";
    this.deliver(origin, outcomes, transit.sender.id);
    return outcomes;
  }

  /** Puts what one packet or hook became into the inboxes. `flush` stores it. */
  deliver(origin: DeliveryOrigin, outcomes: readonly RoutingOutcome[], sender: string): void {
    const { counts, choreTimer } = this.#run;
    choreTimer.wakeSoon();
    const drafts = new Map<Inbox, { drafts: DeliveryDraft[]; steps: string[] }>();
    for (const outcome of outcomes) {
      const { to } = outcome;
      if (outcome.kind === "dropped") counts.drop(to.id, outcome.reason, outcome.cause);
      else if (outcome.kind === "filtered") counts.of(to.id).filtered++;
      else if (outcome.kind === "passed" && !to.inbox) counts.route(sender, to.id);
      if (outcome.kind !== "queued") continue;
      const inbox = this.#run.inboxOf(to);
      const group = drafts.get(inbox) ?? { drafts: [], steps: [] };
      drafts.set(inbox, group);
      group.drafts.push(outcome.draft);
      group.steps.push(to.id);
    }
    for (const [inbox, group] of drafts) {
      if (inbox.offer(origin, group.drafts)) for (const step of group.steps) counts.route(sender, step);
      this.#unflushed.add(inbox);
    }
  }

  /** Resolves when everything delivered so far is stored. */
  flush(): Promise<void> {
    return this.#run.orRestartShard(
      this.#flushes.run(async () => {
        const inboxes = [...this.#run.inboxes.values()].filter((inbox) => this.#unflushed.delete(inbox));
        const inOrder = this.#inOrder;
        this.#inOrder = false;
        this.#credits.review();
        if (inOrder) for (const inbox of inboxes) await inbox.flush();
        else await Promise.all(inboxes.map((inbox) => inbox.flush()));
        // A write makes the batch before it removable.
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

  /** Stores the joins. It must come before their packets are removed from wherever a restart would read them again. */
  saveJoins(): Promise<void> {
    return this.#run.orRestartShard(
      this.#joinWrites.run(async () => {
        if (!this.#joins.changed || this.#run.ended) return;
        const snapshot = toBinary(JoinSnapshotSchema, this.#joins.snapshot());
        // The snapshot says that completed joins are done, so what they produced is stored first.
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
