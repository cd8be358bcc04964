import { SessionState } from "@weir/proto/weir/v1/story_run";
import { asksForHook, STORY_READY } from "../routing/hook-events.ts";
import { explainDrops } from "./explain-drops.ts";
import type { RunFacts, StepFacts } from "./facts.ts";
import { names, packets } from "./wording.ts";

/** Far longer than a receipt takes to reach the hub. */
const STALLED_MS = 5_000;

type Check = (step: StepFacts, run: RunFacts) => string | string[] | undefined;

/** Answers "why is nothing arriving?", causes before their effects. Empty when nothing looks wrong. */
export function diagnose(run: RunFacts): string[] {
  const ask = (...checks: Check[]): string[] =>
    checks.flatMap((check) => run.steps.flatMap((step) => check(step, run) ?? []));
  if (run.ended) {
    const { phase, reason } = run.ended;
    return [
      `The run has ended as ${phase} (${reason}), so nothing more will arrive. Start another with: weir run ${run.story}`,
      ...buffersLost(run),
      ...neverConnected(run),
      ...ask(unfed, explainDrops, filteredOut),
    ];
  }
  return [
    ...(run.cancelRequested ? ["The run is being cancelled, so its sources may send nothing more."] : []),
    ...buffersLost(run),
    ...ask(waitingForRoom),
    ...neverConnected(run),
    ...ask(disconnected),
    ...awaitingReadiness(run),
    ...ask(
      held,
      awaitingOwnReplies,
      waitingInJoin,
      unfed,
      unacknowledged,
      holdingProducers,
      explainDrops,
      filteredOut,
      silent,
    ),
  ];
}

function neverConnected({ name, steps, ended }: RunFacts): string[] {
  const absent = steps
    .filter(
      ({ type, session, ended, waitsForRoomIn }) =>
        type === "engram" && !ended && !waitsForRoomIn && session === SessionState.UNSPECIFIED,
    )
    .map(({ id }) => id);
  if (absent.length === 0) return [];
  const one = absent.length === 1;
  const subject = `${one ? "Step" : "Steps"} ${names(absent)}`;
  if (ended) return [`${subject} never connected.`];
  const call = `weir.engram({ run: ${JSON.stringify(name)}, step: "${absent[0]}" }, handler)`;
  return [
    `${subject} ${one ? "has" : "have"} never connected. Start ${one ? "its engram" : "an engram for each"}, as with ${call}.`,
  ];
}

function buffersLost({ buffersLost: times = 0 }: RunFacts): string[] {
  if (times === 0) return [];
  return [
    `The broker restarted ${times === 1 ? "once" : `${times} times`} during this run, and lost the packets that waited in its memory. How many is not known. To keep them, set delivery.replay.mode: durable.`,
  ];
}

function waitingInJoin({ id, joining = 0n, join }: StepFacts): string | undefined {
  if (!join || join.oldestMs < STALLED_MS) return undefined;
  return `Step "${id}" has ${packets(joining)} waiting in a join, the oldest for ${Math.floor(join.oldestMs / 1_000)} s, for a packet from ${names(join.lacking)}. Each step that it needs must send one with the same bubu.join.key or message id.`;
}

function waitingForRoom({ id, waitsForRoomIn }: StepFacts): string | undefined {
  if (!waitsForRoomIn) return undefined;
  return `Step "${id}" waits for a worker: none that serves "${waitsForRoomIn}" has room. Start another worker, or raise its concurrency.`;
}

function disconnected({ id, session, bufferedMessages, ended }: StepFacts): string | undefined {
  if (ended && bufferedMessages === 0n) return undefined;
  const waiting = bufferedMessages > 0n ? `, with ${packets(bufferedMessages)} waiting for it` : "";
  if (session === SessionState.LOST)
    return `Step "${id}" lost its connection${waiting}. Look in its engram's log for a crash, and start it again.`;
  if (session !== SessionState.LEFT) return undefined;
  return `Step "${id}" has closed its stream${waiting}. If it has more to do, start its engram again.`;
}

function awaitingReadiness({ waitingFor, steps }: RunFacts): string[] {
  if (waitingFor.length === 0) return [];
  const listeners = steps.filter((step) => asksForHook(step.condition, STORY_READY)).map(({ id }) => id);
  const effect = listeners.length > 0 ? ` Until then it cannot start ${names(listeners)}.` : "";
  return [
    `${STORY_READY} waits for ${names(waitingFor)}: it fires once every engram is connected at the same time.${effect}`,
  ];
}

function held(step: StepFacts, { waitingFor }: RunFacts): string | undefined {
  if (!step.held) return undefined;
  return `Step "${step.id}" is held by waitFor until ${STORY_READY}, with ${packets(step.bufferedMessages)} waiting. Connect ${names(waitingFor)}, or remove waitFor.`;
}

function awaitingOwnReplies(
  { id, ended, producers, repliesFrom = [] }: StepFacts,
  { steps }: RunFacts,
): string | undefined {
  const open = steps.filter((each) => producers.includes(each.id) && !each.ended);
  const waitsForIt = open.every((each) => repliesFrom.includes(each.id) && each.producers.includes(id));
  if (ended || open.length === 0 || open.length === producers.length || !waitsForIt) return undefined;
  return `Step "${id}" and ${names(open.map((each) => each.id))} each wait for the other to end. Let "${id}" call output.end() when it has no more to ask.`;
}

function unfed(step: StepFacts): string | undefined {
  const isSource = step.type === "engram" && step.needs.length === 0;
  if (isSource || step.producers.length > 0 || routedTo(step) > 0n || awaitsHook(step)) return undefined;
  return `Nothing feeds step "${step.id}". Packets flow only down the list and within one transport, and none leave a signal or stop step. Check its needs and transport.`;
}

function unacknowledged(step: StepFacts): string | undefined {
  if (step.session !== SessionState.CONNECTED || step.held || step.oldestMs < STALLED_MS) return undefined;
  return `Step "${step.id}" is connected, but has sent no receipt for ${packets(step.bufferedMessages)}, the oldest from ${Math.floor(step.oldestMs / 1_000)} s ago. Check that its engram reads its input, keeps up, and calls done() on every message.`;
}

function holdingProducers({
  id,
  holdsProducers,
  bufferedMessages,
  producers,
}: StepFacts): string | undefined {
  if (!holdsProducers || producers.length === 0) return undefined;
  return `The buffer of step "${id}" is full at ${packets(bufferedMessages)}, which holds back ${names(producers)} from sending to any step. Get "${id}" to finish its packets, or set a dropPolicy.`;
}

function filteredOut(step: StepFacts, { name }: RunFacts): string | undefined {
  if (step.filtered === 0n || routedTo(step) > 0n || awaitsHook(step)) return undefined;
  const filter = step.condition
    ? `its if, ${step.condition.slice(0, 200)}, or a routing rule`
    : "a routing rule";
  return `Step "${step.id}" has been offered ${packets(step.filtered)}, and ${filter} let none through. See what is sent with: weir tail ${name} ${step.id}`;
}

function silent(step: StepFacts, run: RunFacts): string | undefined {
  const fed = run.steps.filter(({ producers }) => producers.includes(step.id)).map(({ id }) => id);
  if (step.session !== SessionState.CONNECTED || step.held || step.sent > 0n || fed.length === 0)
    return undefined;
  if (step.ended) return undefined;
  const given = routedTo(step);
  // A step that has had nothing to work on is not the cause.
  if (given === 0n && (step.sources.length > 0 || (awaitsHook(step) && run.waitingFor.length > 0)))
    return undefined;
  const state = step.sources.length > 0 ? `has been given ${packets(given)}` : "is connected";
  const since = run.countsRestarted ? " since the hub restarted" : "";
  return `Step "${step.id}" ${state} but has sent nothing${since}, so nothing from it reaches ${names(fed)}. Check that its engram calls output.send().`;
}

function routedTo({ routed }: StepFacts): bigint {
  return Object.values(routed).reduce((sum, count) => sum + count, 0n);
}

/** Such a step is meant to pass over ordinary packets. */
function awaitsHook(step: StepFacts): boolean {
  return asksForHook(step.condition);
}
