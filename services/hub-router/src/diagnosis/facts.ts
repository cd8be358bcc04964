import type { StepRun } from "@weir/proto/weir/v1/story_run";

/** What a diagnosis is made from. */
export interface RunFacts {
  name: string;
  story: string;
  /** The phase and its reason, once the run has ended. */
  ended?: { phase: string; reason: string };
  cancelRequested: boolean;
  /** The steps that storyrun.ready waits for. */
  waitingFor: readonly string[];
  /** The run came from another hub process, so its counts do not go back to its start. */
  countsRestarted: boolean;
  /** How often the broker has restarted and lost the run's memory buffers. */
  buffersLost?: number;
  steps: readonly StepFacts[];
}

export interface StepFacts
  extends Pick<
    StepRun,
    "id" | "type" | "session" | "sources" | "held" | "bufferedMessages" | "sent" | "routed" | "filtered"
  > {
  drops: readonly { reason: string; count: bigint; cause: string }[];
  /** How many packets wait in its joins, and of the oldest join, its age and the steps that it waits for. */
  joining?: bigint;
  join?: { oldestMs: number; lacking: readonly string[] };
  /** It sends no more. */
  ended?: boolean;
  /** The name of its engram, if it waits for one of that engram's workers to have room. */
  waitsForRoomIn?: string;
  repliesFrom?: readonly string[];
  needs: readonly string[];
  /** Its `if`. */
  condition?: string;
  /** The engram steps whose packets can reach it, directly, through primitives or as replies. */
  producers: readonly string[];
  /** Its buffer has no room, and slows its producers in place of dropping. */
  holdsProducers: boolean;
  /** How long the oldest packet in its buffer has been there. */
  oldestMs: number;
}
