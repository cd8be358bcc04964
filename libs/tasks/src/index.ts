export { abortable } from "./abortable.ts";
export { type BackoffPolicy, backoffDelay } from "./backoff.ts";
export { Channel } from "./channel.ts";
export { messageOf } from "./message-of.ts";
export { Notifier } from "./notifier.ts";
export { every, onAbort, pause, untilAborted } from "./pause.ts";
export { Serial } from "./serial.ts";
export { type Task, TaskGroup, together, within } from "./task-group.ts";
