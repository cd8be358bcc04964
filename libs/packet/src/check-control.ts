import type { ControlRequest } from "@weir/proto/transport/v1/connector";
import type { FlowControl } from "@weir/proto/transport/v1/control";
import { atMostCharacters, firstProblem, inRange, metadataProblem, type Problem } from "./bounds.ts";

/** Why the contract refuses a control message, or undefined if it is valid. */
export function controlProblem({ customAction, metadata, flow }: ControlRequest): Problem {
  return (
    atMostCharacters("custom_action", customAction, 128) ??
    metadataProblem(metadata) ??
    (flow && flowProblem(flow))
  );
}

export function flowProblem({ partitionAcks }: FlowControl): Problem {
  return (
    inRange("the number of partition_acks", partitionAcks.length, 0, 256) ??
    firstProblem(partitionAcks, ({ partition }) =>
      atMostCharacters("the partition of an ack", partition, 128),
    )
  );
}
