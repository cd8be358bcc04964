export { type BackoffPolicy, backoffDelay } from "./backoff.ts";
export { Channel } from "./channel.ts";
export { messageOf } from "./message-of.ts";
export { Notifier } from "./notifier.ts";
export { every, onAbort, pause, untilAborted } from "./pause.ts";
export { type Task, TaskGroup, together } from "./task-group.ts";
