// The SDK imports this, so it loads neither the hook engine nor a schema library.
export {
  type AwaitedHooks,
  describeFailure,
  type Execution,
  type Executor,
  type Part,
  type TimedEvent,
} from "./executor.ts";
export { type Identity, identify } from "./identity.ts";
export { Lifecycle } from "./lifecycle.ts";
export type { Phase } from "./state.ts";
