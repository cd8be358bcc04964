import { SessionState, type StepRun, type StoryRun } from "@weir/proto/weir/v1/story_run";
import { countOf, wordsOf } from "../parts/format.ts";

export interface Sample {
  run: StoryRun;
  /** On the page's monotonic clock, in milliseconds. */
  at: number;
}

export interface Edge {
  from: string;
  to: StepRun;
  total: number;
  /** Unknown until there are two samples, and once the run has ended. */
  perSecond: number | undefined;
}

export interface Figure {
  text: string;
  tone: "plain" | "warn" | "bad";
}

/** The run's edges, with their rates since an earlier sample. */
export function edgesOf(now: Sample, earlier: Sample | undefined): Edge[] {
  const { steps, uid, endTime } = now.run;
  return steps.flatMap((to) =>
    steps
      .filter(({ id }) => to.sources.includes(id) || to.repliesFrom.includes(id) || routedFrom(id, to) > 0)
      .map(({ id: from }) => {
        const total = routedFrom(from, to);
        const before = earlier?.run.steps.find(({ id }) => id === to.id);
        if (endTime || !before || earlier?.run.uid !== uid) return { from, to, total, perSecond: undefined };
        // The counts begin again when the run moves to another hub.
        const added = Math.max(0, total - routedFrom(from, before));
        return { from, to, total, perSecond: (added * 1000) / (now.at - earlier.at) };
      }),
  );
}

function routedFrom(sender: string, { routed }: StepRun): number {
  return Object.hasOwn(routed, sender) ? Number(routed[sender]) : 0;
}

/** What a step's backlog is called: only a step that is being fed can be late to acknowledge. */
export function backlogName({ held, session }: StepRun): string {
  if (held) return "held";
  return session === SessionState.CONNECTED ? "unacknowledged" : "buffered";
}

/** The lines of an edge's label. All but the first are the target's, which its `inbound` edges share. */
export function figuresOf({ to, total, perSecond }: Edge, inbound: number): Figure[] {
  const shared = inbound > 1 ? " in all" : "";
  const packets = `${countOf(total)} ${total === 1 ? "packet" : "packets"}`;
  const rate = countOf(Number(perSecond?.toFixed(perSecond < 10 ? 1 : 0)));
  const figures: Figure[] = [
    { text: perSecond === undefined ? packets : `${rate}/s · ${packets}`, tone: "plain" },
  ];
  if (to.bufferedMessages > 0n) {
    const tone = to.session === SessionState.CONNECTED && !to.held ? "plain" : "warn";
    figures.push({ text: `${countOf(to.bufferedMessages)} ${backlogName(to)}${shared}`, tone });
  }
  if (to.joining > 0n) figures.push({ text: `${countOf(to.joining)} in joins${shared}`, tone: "plain" });
  if (to.filtered > 0n) figures.push({ text: `${countOf(to.filtered)} filtered${shared}`, tone: "plain" });
  const [commonest, ...others] = to.drops.toSorted((a, b) => Number(b.count - a.count));
  if (commonest) {
    const dropped = to.drops.reduce((sum, { count }) => sum + count, 0n);
    const tone = to.drops.some(isLoss) ? "bad" : "plain";
    figures.push(
      { text: `${countOf(dropped)} dropped${shared}`, tone },
      { text: `(${wordsOf(commonest.reason)}${others.length > 0 ? ", …" : ""})`, tone },
    );
  }
  return figures;
}

/** An interrupt is meant to drop packets. */
export function isLoss({ reason }: { reason: string }): boolean {
  return reason !== "interrupted";
}
