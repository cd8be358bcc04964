import { randomUUID } from "node:crypto";
import { Code, ConnectError } from "@connectrpc/connect";
import { headerNames, MAX_FRAME_BYTES, PROTOCOL_VERSION } from "@weir/packet";
import type { StoryRunName } from "@weir/proto/weir/v1/story_run";
import { locateRun } from "../../stories/routes.ts";

/** Longer than any that a hub makes. */
const MAX_ASSIGNMENT = 64;

/** Which step a call speaks for. */
export interface StepIdentity {
  run: StoryRunName;
  shard: number;
  step: string;
  /** The connector-generation header, or 0 if the client sends none. */
  generation: number;
  /** The weir-assignment header, or empty. */
  assignment: string;
  /** Whether the client says itself when its step is through, as every worker must. */
  endsStep: boolean;
  /** Whether the client discards interrupted packets itself, and marks its own output. */
  followsInterrupts: boolean;
  /** Whether it sends a receipt for each packet that it reads, where delivery calls for none. */
  pacesByReading: boolean;
  /** Equal on a Data call and its Control call. */
  pair: string;
  /**
   * Who is sending, and how many of its packets earlier calls acknowledged. A client that names no producer
   * is a new one on each call.
   */
  producer: { id: string; acked: number };
  maxReceiveBytes: number;
}

/** On Process, the version and the generation are not optional. */
export function readConnectorIdentity(headers: Headers): StepIdentity {
  const rules = {
    [headerNames.protocol]: PROTOCOL_VERSION,
    [headerNames.generation]: "a positive 32-bit integer",
  };
  for (const [name, rule] of Object.entries(rules)) {
    if (!headers.has(name))
      throw new ConnectError(
        `the header ${name} is missing; on Process it must be ${rule}`,
        Code.FailedPrecondition,
      );
  }
  // Following interrupts takes a Control call.
  return { ...readIdentity(headers), followsInterrupts: false };
}

export function readIdentity(headers: Headers): StepIdentity {
  const version = headers.get(headerNames.protocol);
  if (version !== null && version !== PROTOCOL_VERSION) {
    throw new ConnectError(
      `${headerNames.protocol} is "${version}", and this server speaks ${PROTOCOL_VERSION}`,
      Code.FailedPrecondition,
    );
  }
  const name = required(headers, headerNames.run);
  const step = required(headers, headerNames.step);
  const { run, shard } = locateRun({ namespace: headers.get(headerNames.namespace) ?? "", name });
  const assignment = (headers.get(headerNames.assignment) ?? "").slice(0, MAX_ASSIGNMENT);
  return {
    run,
    shard,
    step,
    generation: readGeneration(headers.get(headerNames.generation)),
    assignment,
    endsStep: assignment !== "" || headers.has(headerNames.endsStep),
    followsInterrupts: headers.has(headerNames.followsInterrupts),
    pacesByReading: headers.has(headerNames.pacesByReading),
    // With the assignment, because the hub checks only that of the Data call.
    pair: JSON.stringify([run.namespace, name, step, assignment, headers.get(headerNames.pair)]),
    producer: readProducer(headers.get(headerNames.producer), headers.get(headerNames.producerAcked) ?? "0"),
    maxReceiveBytes: readMaxReceiveBytes(headers.get(headerNames.maxReceiveBytes)),
  };
}

function required(headers: Headers, name: string): string {
  const value = headers.get(name);
  if (value) return value;
  throw new ConnectError(
    `the header ${name} is missing. With ${headerNames.namespace}, ${headerNames.run} and ${headerNames.step} name the step.`,
    Code.InvalidArgument,
  );
}

function readGeneration(text: string | null): number {
  if (text === null) return 0;
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) < 2 ** 31) return Number(text);
  throw new ConnectError(
    `${headerNames.generation} is "${text}"; it must be a positive 32-bit integer`,
    Code.FailedPrecondition,
  );
}

function readMaxReceiveBytes(text: string | null): number {
  if (text === null) return Number.POSITIVE_INFINITY;
  if (/^\d{1,15}$/.test(text) && Number(text) >= MAX_FRAME_BYTES) return Number(text);
  throw new ConnectError(
    `${headerNames.maxReceiveBytes} is "${text}"; it must be a whole number from ${MAX_FRAME_BYTES} up`,
    Code.InvalidArgument,
  );
}

function readProducer(id: string | null, acked: string): StepIdentity["producer"] {
  if (id === null) return { id: randomUUID(), acked: 0 };
  if (/^[\w-]{1,64}$/.test(id) && /^\d{1,15}$/.test(acked)) return { id, acked: Number(acked) };
  throw new ConnectError(
    `${headerNames.producer} must be 1 to 64 letters, digits, "_" or "-", and ${headerNames.producerAcked} a whole number`,
    Code.InvalidArgument,
  );
}
