import { Code, ConnectError } from "@connectrpc/connect";
import { suggest } from "@weir/documents";
import type { ReadTapRequest } from "@weir/proto/weir/v1/tap";
import { messageOf } from "@weir/tasks";
import type { PacketView } from "../routing/packet-view.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import { tailedPacket } from "./tailed-packet.ts";
import { Tap } from "./tap.ts";

/** A tap that goes unread this long is closed. Its reader, if only slow, opens it again. */
const LEASE_MS = 2_000;
/** With the rate of each, this bounds what tailing can cost a run. */
const MAX_TAPS = 16;

/**
 * The open taps on one run, by their reader's id. Routing never waits for a tap, and with none open a packet costs a
 * single comparison. They are in memory only: after a crash, a reader's next read opens a new one.
 */
export class TapRegistry {
  readonly #run: StoryRunState;
  readonly #open = new Map<string, { tap: Tap; readAt: number }>();

  constructor(run: StoryRunState) {
    this.#run = run;
  }

  offer(sender: PlannedStep, view: PacketView, time: number): void {
    if (this.#open.size === 0) return;
    const now = performance.now();
    this.#closeUnread(now);
    let json: string | undefined;
    const describe = (): string => {
      json ??= JSON.stringify(tailedPacket(sender, view, time));
      return json;
    };
    try {
      for (const { tap } of this.#open.values()) tap.offer(sender.id, now, describe);
    } catch (error) {
      // A tail must not affect routing, so the error stops here. The readers count the packet as skipped.
      this.#run.log.debug({ step: sender.id, cause: messageOf(error) }, "a tail cannot show a packet");
    }
  }

  read(request: ReadTapRequest): { packetsJson: string[]; sent: bigint; ended: boolean } {
    const { counts, ended } = this.#run;
    const readAt = performance.now();
    const tap = this.#open.get(request.id)?.tap ?? this.#newTap(request, readAt);
    this.#open.set(request.id, { tap, readAt });
    const sent = [...tap.senders].reduce((sum, id) => sum + counts.of(id).sent, 0);
    return { packetsJson: tap.take(), sent: BigInt(sent), ended };
  }

  #newTap({ step, maxPerSecond }: ReadTapRequest, now: number): Tap {
    const { plan, name } = this.#run;
    if (step && !plan.steps.has(step)) {
      throw new ConnectError(
        `run "${name.name}" has no step "${step}". ${suggest(step, [...plan.steps.keys()])}`,
        Code.NotFound,
      );
    }
    this.#closeUnread(now);
    if (this.#open.size >= MAX_TAPS) {
      throw new ConnectError(
        `run "${name.name}" has ${MAX_TAPS} tails already, which is the limit. Close one.`,
        Code.ResourceExhausted,
      );
    }
    const senders = [...plan.steps.values()]
      .filter((each) => each.step.type === "engram")
      .filter(({ id, reach }) => !step || id === step || reach.some((target) => target.id === step));
    return new Tap(new Set(senders.map(({ id }) => id)), maxPerSecond);
  }

  #closeUnread(now: number): void {
    for (const [id, { readAt }] of this.#open) if (now - readAt > LEASE_MS) this.#open.delete(id);
  }
}
