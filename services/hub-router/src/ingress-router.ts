import { fromBinary } from "@bufbuild/protobuf";
import { follow, type Medium, PieceJoiner, type StreamMessage, streams, subjects } from "@weir/broker";
import { IngressBatchSchema } from "@weir/proto/weir/v1/packet_log";
import { Notifier, pause, together } from "@weir/tasks";
import type { ShardContext } from "./hub.ts";
import type { Inbox } from "./inbox/inbox.ts";
import { PacketView } from "./routing/packet-view.ts";
import { routePacket } from "./routing/route.ts";
import type { LiveRuns } from "./run/live-runs.ts";

const TRIM_EVERY_MS = 500;

/**
 * Routes one ingress log into inboxes. The log is trimmed behind what the inboxes have stored, so
 * after a crash its start is the place to go on from.
 */
export class IngressRouter {
  readonly #context: ShardContext;
  readonly #runs: LiveRuns;
  readonly #range: { stream: string; filter: string };
  readonly #pieces = new PieceJoiner();
  readonly #progress = new Notifier();
  /** Everything up to this sequence is stored in its inboxes. */
  #routed = 0;
  #trimmed = 0;

  constructor(context: ShardContext, runs: LiveRuns, medium: Medium) {
    this.#context = context;
    this.#runs = runs;
    this.#range = { stream: streams.ingress[medium], filter: subjects.ingress(medium, context.shard) };
  }

  async run(signal: AbortSignal): Promise<void> {
    await this.#findStart();
    await together(signal, [(running) => this.#route(running), (running) => this.#trim(running)]);
  }

  /** False if the hub did not get as far as `position` within `timeoutMs`. */
  untilRouted(position: number, signal: AbortSignal, timeoutMs: number): Promise<boolean> {
    return this.#progress.until(() => this.#routed >= position, signal, timeoutMs);
  }

  /** If the log is empty, a predecessor routed all there ever was. */
  async #findStart(): Promise<void> {
    const { jsm } = this.#context.broker;
    const { last_seq } = (await jsm.streams.info(this.#range.stream)).state;
    if (await jsm.streams.getMessage(this.#range.stream, { last_by_subj: this.#range.filter })) return;
    this.#routed = last_seq;
    this.#trimmed = last_seq;
    this.#progress.notify();
  }

  async #route(signal: AbortSignal): Promise<void> {
    for await (const group of follow(this.#context.broker, this.#range, signal)) {
      const touched = new Set<Inbox>();
      for (const message of group) await this.#routeMessage(message, touched);
      await Promise.all([...touched].map((inbox) => inbox.flush()));
      this.#routed = group.at(-1)?.sequence ?? this.#routed;
      this.#progress.notify();
    }
  }

  async #routeMessage(message: StreamMessage, touched: Set<Inbox>): Promise<void> {
    const record = this.#pieces.add(message);
    if (!record) return;
    const position = BigInt(message.sequence);
    let index = 0;
    for (const entry of fromBinary(IngressBatchSchema, record.data).entries) {
      const { step, producer } = entry;
      const run =
        this.#runs.byUid(entry.runUid)?.run ?? (await this.#runs.confirmGone(entry.run, entry.runUid));
      const sender = run?.plan.steps.get(step);
      let number = entry.firstNumber;
      for (const packet of entry.packets) {
        const origin = { position, index: index++, step, producer, number: number++ };
        if (run && sender)
          run.deliver(origin, routePacket(run.plan, sender, new PacketView(packet)), touched);
      }
    }
  }

  async #trim(signal: AbortSignal): Promise<void> {
    const spent = (): number => Math.min(this.#routed, this.#pieces.oldestNeeded(Date.now()) - 1);
    while (await this.#progress.until(() => spent() > this.#trimmed, signal)) {
      this.#trimmed = spent();
      await this.#context.broker.jsm.streams.purge(this.#range.stream, {
        filter: this.#range.filter,
        seq: this.#trimmed + 1,
      });
      await pause(TRIM_EVERY_MS, signal);
    }
  }
}
