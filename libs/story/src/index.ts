export type {
  Definition,
  EngramStep,
  PrimitiveStep,
  RetryPolicy,
  SignalStep,
  Step,
  Story,
  StoryTransport,
  Stream,
  Transport,
} from "./definition.ts";
export { inputsProblem } from "./inputs.ts";
export {
  definitionsIn,
  type Loaded,
  type LoadOptions,
  loadDefinitions,
  loadDefinitionsInTurns,
} from "./load.ts";
export { parseStory, parseStream, parseTransport } from "./parse.ts";
export type { BufferSettings, Lane, RoutingRule, Settings } from "./settings.ts";
export { mergedSettingsJson, settingsFor } from "./settings-merge.ts";
export { hasTemplatedTarget } from "./step-target.ts";
export { storySchema } from "./story-schema.ts";
export { streamSchema } from "./stream.ts";
export { transportSchema } from "./transport.ts";
