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
export {
  definitionsIn,
  type Loaded,
  type LoadOptions,
  loadDefinitions,
  loadDefinitionsInTurns,
} from "./load.ts";
export { parseStory, parseStream, parseTransport } from "./parse.ts";
export { inputsProblem } from "./story/inputs.ts";
export { hasTemplatedTarget } from "./story/step-target.ts";
export { storySchema } from "./story/story-schema.ts";
export { streamSchema } from "./stream.ts";
export type { BufferSettings, Lane, RoutingRule, Settings } from "./transport/settings.ts";
export { isPacedByReading } from "./transport/settings.ts";
export { mergedSettingsJson, settingsFor } from "./transport/settings-merge.ts";
export { transportSchema } from "./transport/transport.ts";
