/** What the gateway tells an engram on the Control call. */
export interface Directive {
  /** One of these, or the name of a custom action. */
  type:
    | "connector.ready"
    | "connector.capabilities"
    | "handoff.draining"
    | "handoff.cutover"
    | "handoff.ready"
    | "interrupt"
    | "pause"
    | "resume"
    | (string & {});
  metadata: Record<string, string>;
}

/** Gets directives one at a time, in order. Returning `false` acknowledges one as not handled; throwing fails the engram. */
export type DirectiveHandler = (directive: Directive) => unknown;

/** Upstream is what the engram sends, downstream what it receives. The other four commands act on both. */
export type ControlCommand =
  | "start"
  | "stop"
  | "start-upstream"
  | "stop-upstream"
  | "start-downstream"
  | "stop-downstream"
  | "pause"
  | "resume";
