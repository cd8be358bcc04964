import { fromBinary, toBinary } from "@bufbuild/protobuf";
import type { Span } from "@opentelemetry/api";
import { JoinSnapshotSchema } from "@weir/proto/weir/v1/packet_log";
import { messageOf, SerialQueue } from "@weir/tasks";
import type { Draft, Inbox } from "../inbox/inbox.ts";
import type { InboxLog } from "../inbox/inbox-log.ts";
import { type Origin, type PacketOrigin, see } from "../inbox/seen.ts";
import { Observer } from "../observe/observer.ts";
import { routeInSpan, startRouteSpan } from "../observe/spans.ts";
import { Taps } from "../observe/taps.ts";
import { reportUnreadable } from "../observe/unreadable.ts";
import { Joins } from "../routing/joins.ts";
import type { Outcome } from "../routing/outcome.ts";
import type { PacketView } from "../routing/packet-view.ts";
import type { PlannedStep } from "../routing/plan.ts";
import { type Journey, routePacket } from "../routing/route.ts";
import type { Credits } from "./credits.ts";
import type { Run } from "./run.ts";

/** Beside the run's inboxes. No step id starts with `_`. */
const JOINS_LOG = "_joins";

/** Carries out routing for one run: fills its inboxes, and keeps its joins in step with them. */
export class Traffic {
  readonly taps: Taps;
  readonly #run: Run;
  readonly #credits: Credits;
  readonly #observer: Observer;
  readonly #joins: Joins;
  readonly #joinLog: InboxLog;
  readonly #joinWrites = new SerialQueue();
  readonly #unflushed = new Set<Inbox>();
  readonly #flushes = new SerialQueue();
  #inOrder = false;

  constructor(run: Run, credits: Credits) {
    this.#run = run;
    this.#credits = credits;
    this.taps = new Taps(run);
    this.#observer = new Observer(run.context.broker, run.name, run.tally);
    this.#joins = new Joins((step, reason) => run.tally.drop(step, reason));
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
      this.#run.tally.drop(sender.id, "unreadable", messageOf(error));
    }
  }

  /** Apart from `receive`, where its closure would cost every packet an allocation. */
  #routeTraced(span: Span, origin: PacketOrigin, journey: Journey, time: number): void {
    routeInSpan(span, journey.view, (view) => this.route(origin, { ...journey, view }, time));
  }

  route(origin: PacketOrigin, journey: Journey, time: number): Outcome[] {
    const { plan, tally, ended } = this.#run;
    if (ended) {
      tally.drop(journey.sender.id, "run_ended");
      return [];
    }
    let isNew: boolean | undefined;
    const outcomes = routePacket(plan, journey, (to, id, branches) => {
      isNew ??= see(this.#joins.seen, origin);
      if (!isNew) return undefined;
      this.#expireJoinsOf(to, time);
      return this.#joins.arrive(to, id, branches, time);
    });
    this.#inOrder ||= journey.sender.settings.routing.fanOut === "sequential";
    this.deliver(origin, outcomes, journey.sender.id);
    return outcomes;
  }

  /** Puts what one packet or hook became into the inboxes. `flush` stores it. */
  deliver(origin: Origin, outcomes: readonly Outcome[], sender: string): void {
    const { tally, alarm } = this.#run;
    alarm.touch();
    const drafts = new Map<Inbox, { drafts: Draft[]; steps: string[] }>();
    for (const outcome of outcomes) {
      const { to } = outcome;
      if (outcome.kind === "dropped") tally.drop(to.id, outcome.reason, outcome.cause);
      else if (outcome.kind === "filtered") tally.of(to.id).filtered++;
      else if (outcome.kind === "passed" && !to.inbox) tally.route(sender, to.id);
      if (outcome.kind !== "queued") continue;
      const inbox = this.#run.inboxOf(to);
      const group = drafts.get(inbox) ?? { drafts: [], steps: [] };
      drafts.set(inbox, group);
      group.drafts.push(outcome.draft);
      group.steps.push(to.id);
    }
    for (const [inbox, group] of drafts) {
      if (inbox.offer(origin, group.drafts)) for (const step of group.steps) tally.route(sender, step);
      this.#unflushed.add(inbox);
    }
  }

  /** Resolves when everything delivered so far is stored. */
  flush(): Promise<void> {
    return this.#run.guard(
      this.#flushes.run(async () => {
        const inboxes = [...this.#run.inboxes.values()].filter((inbox) => this.#unflushed.delete(inbox));
        const inOrder = this.#inOrder;
        this.#inOrder = false;
        this.#credits.review();
        if (inOrder) for (const inbox of inboxes) await inbox.flush();
        else await Promise.all(inboxes.map((inbox) => inbox.flush()));
        // A write makes the batch before it removable.
        if (inboxes.length > 0) this.#run.alarm.touch();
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
    return this.#run.guard(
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
