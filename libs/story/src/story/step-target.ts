import { isJsonObject } from "@weir/documents";
import { isWrappedTemplate } from "@weir/template";
import type { Step } from "../definition.ts";

/** Whether a template replaces the mapping that names a step's child Story, so that the names in it say nothing. */
export function hasTemplatedTarget(step: Step): boolean {
  if (step.type !== "executeStory" || !step.with) return false;
  const { storyRef } = step.with;
  return isWrappedTemplate(step.with) || !isJsonObject(storyRef) || isWrappedTemplate(storyRef);
}
