/** The `streaming` settings in force for a step. A field is optional only where it has no default. */
export interface Settings {
  backpressure: { buffer: BufferSettings };
  flowControl: {
    mode: "credits" | "window" | "none";
    initialCredits: { messages: number; bytes: number };
    ackEvery: { messages: number; bytes?: number; maxDelayMs: number };
    pauseThreshold: { bufferPct: number };
    resumeThreshold: { bufferPct: number };
  };
  delivery: {
    ordering: "none" | "per_stream" | "per_partition";
    semantics: "best_effort" | "at_least_once";
    replay: { mode: "none" | "memory" | "durable"; retentionSeconds?: number; checkpointIntervalMs: number };
  };
  routing: {
    mode: "auto" | "hub" | "p2p";
    fanOut: "sequential" | "parallel";
    maxDownstreams: number;
    rules: RoutingRule[];
  };
  lanes: Lane[];
  fanIn: {
    mode: "all" | "any" | "quorum";
    /** Always set in mode `quorum`, and meaningless in the others. */
    quorum?: number;
    /** 0 is never. */
    timeoutSeconds: number;
    maxEntries: number;
  };
  partitioning: { mode: "none" | "preserve" | "hash"; key?: string; partitions?: number; sticky: boolean };
  lifecycle: {
    strategy?: "rolling" | "drain_cutover" | "blue_green";
    drainTimeoutSeconds?: number;
    maxInFlight?: number;
  };
  observability: {
    metrics: { enabled: boolean };
    tracing: { enabled: boolean; sampleRate?: number; samplePolicy?: "rate" | "random" | "always" | "never" };
    watermark: { enabled: boolean; timestampSource?: string };
  };
  recording: {
    mode: "off" | "metadata" | "payload";
    sampleRate: number;
    retentionSeconds?: number;
    redactFields: string[];
  };
}

export interface BufferSettings {
  maxMessages: number;
  maxBytes: number;
  /** 0 is no limit. */
  maxAgeSeconds: number;
  /** Set only by the user: without it, a full buffer slows an `at_least_once` producer and drops nothing. */
  dropPolicy?: "drop_newest" | "drop_oldest";
}

export interface RoutingRule {
  name?: string;
  when?: string;
  action: "allow" | "deny";
  /** Empty means every step. `settingsFor` gives step ids. */
  target: { steps: string[] };
}

export interface Lane {
  name: string;
  kind: "audio" | "video" | "binary" | "payload" | "control";
  direction: "publish" | "subscribe" | "bidirectional";
  description?: string;
  /** The caps are set only by the user: a default one would undercut the buffer's own limits. */
  maxMessages?: number;
  maxBytes?: number;
}

/**
 * Whether the step has a window of its own, and no receipts to open it. An SDK engram then sends one for each message that
 * it reads. Waiting for `done()` would stall an engram that has never needed to call that.
 */
export function isPacedByReading({ delivery, flowControl, backpressure: { buffer } }: Settings): boolean {
  const { mode, initialCredits } = flowControl;
  const limitsBytes = mode === "credits" && initialCredits.bytes < buffer.maxBytes;
  return (
    delivery.ordering === "none" &&
    mode !== "none" &&
    (initialCredits.messages < buffer.maxMessages || limitsBytes)
  );
}
