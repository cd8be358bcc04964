import {
  follow,
  getMessage,
  type Medium,
  PieceJoiner,
  type StoredMessage,
  streams,
  subjects,
} from "@weir/broker";
import { decodeIngressBatch } from "@weir/packet-log";
import type { IngressEntry } from "@weir/proto/weir/v1/packet_log";
import { Notifier, together } from "@weir/tasks";
import type { ShardContext } from "../hub.ts";
import { reportUnreadable } from "../observe/report-unreadable.ts";
import type { PacketRouter } from "../routing/packet-router.ts";
import { PacketView } from "../routing/packet-view.ts";
import type { StoryRunRegistry } from "../run/story-run-registry.ts";
import { IngressLogTrimmer } from "./ingress-log-trimmer.ts";

/**
 * Reads one shard's ingress log in order, and hands each packet to the PacketRouter of its run. It holds the position
 * up to which everything is routed, which advances only once the inboxes have stored their packets, and it lets
 * IngressLogTrimmer remove nothing beyond that. The position is not stored. After a crash, reading begins at the
 * start of what is left of the log, and the inboxes recognise the packets that they already have.
 */
export class IngressLogReader {
  readonly #context: ShardContext;
  readonly #runs: StoryRunRegistry;
  readonly #range: { stream: string; filter: string };
  readonly #pieces = new PieceJoiner();
  readonly #advanced = new Notifier();
  readonly #trimmer: IngressLogTrimmer;
  /** Every packet up to this sequence has been routed, and its inboxes have stored it. */
  #routed = 0;
  /** When the last message read was stored. */
  #lastMessageTime = 0;

  constructor(context: ShardContext, runs: StoryRunRegistry, medium: Medium) {
    this.#context = context;
    this.#runs = runs;
    this.#range = { stream: streams.ingress[medium], filter: subjects.ingress(medium, context.shard) };
    this.#trimmer = new IngressLogTrimmer(context.broker, this.#range);
  }

  async run(signal: AbortSignal): Promise<void> {
    await this.#findStart();
    await together(signal, [
      (running) => this.#route(running),
      (running) => this.#trimmer.run(() => this.#lastRemovable(), this.#advanced, running),
    ]);
  }

  /** False if the hub did not get as far as `position` within `timeoutMs`. */
  untilRouted(position: number, signal: AbortSignal, timeoutMs: number): Promise<boolean> {
    return this.#advanced.until(() => this.#routed >= position, signal, timeoutMs);
  }

  /** Waits until all that the log has now is routed, and returns the position reached. Throws if `signal` aborts. */
  async routeAllStored(signal: AbortSignal): Promise<number> {
    const { stream, filter } = this.#range;
    const last = await getMessage(this.#context.broker, stream, { last_by_subj: filter });
    await this.#advanced.until(() => this.#routed >= (last?.sequence ?? 0), signal);
    signal.throwIfAborted();
    return this.#routed;
  }

  /** An empty log was routed and trimmed in full by an earlier hub, so every position so far counts as routed. */
  async #findStart(): Promise<void> {
    const { jsm } = this.#context.broker;
    const { last_seq } = (await jsm.streams.info(this.#range.stream)).state;
    if (await jsm.streams.getMessage(this.#range.stream, { last_by_subj: this.#range.filter })) return;
    this.#routed = last_seq;
    this.#trimmer.startAfter(last_seq);
    this.#advanced.notify();
  }

  async #route(signal: AbortSignal): Promise<void> {
    for await (const group of follow(this.#context.broker, this.#range, signal)) {
      const routers = new Set<PacketRouter>();
      for (const message of group) await this.#routeMessage(message, routers);
      await Promise.all([...routers].map((router) => router.flush()));
      this.#trimmer.onRouted(routers);
      this.#routed = group.at(-1)?.sequence ?? this.#routed;
      this.#advanced.notify();
    }
  }

  async #routeMessage(message: StoredMessage, routers: Set<PacketRouter>): Promise<void> {
    const entries = this.#entriesOf(message);
    this.#lastMessageTime = message.time;
    const position = BigInt(message.sequence);
    let index = 0;
    for (const { run, runUid, step, producer, firstNumber, packets, interruptHeard } of entries) {
      const controller = this.#runs.byUid(runUid) ?? (await this.#runs.loadByUid(run, runUid));
      const sender = controller?.run.plan.steps.get(step);
      if (controller) routers.add(controller.router);
      else
        this.#context.log.warn(
          { run: run?.name, step, total: packets.length },
          "dropped packets of a run that has ended or cannot be read",
        );
      if (controller && !sender)
        controller.run.counts.drop(step, "unreadable", "the run has no such step", packets.length);
      this.#context.counters.packets.inc(packets.length);
      let number = firstNumber;
      for (const packet of packets) {
        const origin = {
          place: { position, index: index++ },
          step,
          producer,
          number: number++,
          interruptHeard,
        };
        if (sender) controller?.router.receive(origin, sender, new PacketView(packet), message.time);
      }
    }
  }

  /** Empty for a piece that completes no record, and for a record that cannot be read. */
  #entriesOf(message: StoredMessage): IngressEntry[] {
    try {
      const record = this.#pieces.add(message);
      return record ? decodeIngressBatch(record.data) : [];
    } catch (error) {
      reportUnreadable(
        this.#context,
        "ingress",
        { subject: message.subject, sequence: message.sequence },
        error,
      );
      return [];
    }
  }

  /** The last sequence that may be trimmed: it is routed, and holds no piece of a record that is still incomplete. */
  #lastRemovable(): number {
    return Math.min(this.#routed, this.#pieces.oldestNeeded(this.#lastMessageTime) - 1);
  }
}
