export {
  envSchema,
  type Hook,
  type HookAction,
  hookSchema,
  hooksSchema,
  STORY_EVENTS,
  STREAM_EVENTS,
  type StoryEvent,
  type StreamEvent,
  type WebhookAction,
} from "./schema.ts";
