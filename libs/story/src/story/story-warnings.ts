import { closestTo, type Finding } from "@weir/documents";
import type { Step, Story } from "../definition.ts";
import type { StorySpec } from "./story-schema.ts";

/** What is valid in a Story but probably does not do what its author expects. */
export function storyWarnings(spec: StorySpec, steps: readonly Step[]): Finding[] {
  const cleanups = (["compensations", "finally"] as const)
    .filter((list) => spec[list].length > 0)
    .map((list) => ({
      path: ["spec", list],
      message: `the steps under "${list}" are batch jobs, which Weir does not run. To act when a run ends, add a hook on storyrun.finished to spec.lifecycle_hooks.`,
    }));
  return [...steps.flatMap((step, index) => needsWarnings(step, index, steps)), ...cleanups];
}

function needsWarnings(step: Step, index: number, steps: readonly Step[]): Finding[] {
  const warn = (cause: string): Finding[] => [
    { path: ["spec", "steps", index, "needs"], message: `step "${step.name}" ${cause}` },
  ];
  if (step.needs.length === 0) {
    const senders = steps.slice(0, index).filter((sender) => !onOtherTransport(sender, step));
    // With one sender, "every earlier step" and "the step before" are the same thing.
    if (senders.length < 2) return [];
    return warn(
      `has no needs, so it receives from every earlier step. For a chain, add "needs: [${senders.at(-1)?.name}]".`,
    );
  }
  return steps.flatMap((sender, senderIndex) => {
    if (!step.needs.includes(sender.id)) return [];
    if (senderIndex > index) {
      return warn(
        `needs "${sender.name}", which is listed after it. Packets only flow down the list: reorder the two, or use "repliesFrom".`,
      );
    }
    if (!onOtherTransport(sender, step)) return [];
    return warn(
      `needs "${sender.name}", but packets do not cross from the transport "${sender.transport}" to "${step.transport}". Put both steps on one.`,
    );
  });
}

/** Whether `sender`'s packets are offered to `receiver`, which is listed after it. */
export function feeds(sender: Step, receiver: Step): boolean {
  return (
    (receiver.needs.length === 0 || receiver.needs.includes(sender.id)) && !onOtherTransport(sender, receiver)
  );
}

function onOtherTransport(sender: Step, receiver: Step): boolean {
  return (
    sender.transport !== undefined &&
    receiver.transport !== undefined &&
    sender.transport !== receiver.transport
  );
}

export function unknownTransportWarnings(story: Story, known: readonly string[]): Finding[] {
  return story.transports.flatMap(({ transportRef }, index) => {
    if (known.includes(transportRef)) return [];
    const meant = closestTo(transportRef, known);
    const fix = meant === undefined ? "Define it if you need others." : `Did you mean "${meant}"?`;
    return {
      path: ["spec", "transports", index, "transportRef"],
      message: `no Transport named "${transportRef}" is known, so the default settings stand in for it. ${fix}`,
    };
  });
}
